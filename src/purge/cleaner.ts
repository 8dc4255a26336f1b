import type { ContainerId } from '../container/container-id.js';
import { fingerprintOf } from '../container/fingerprint.js';
import type { Run } from '../container/run.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import type { WholeChunk } from '../read/whole-chunks.js';
import { appendPiece, runPiece, type Piece, type Reference } from '../snapshot/piece.js';
import { DamageError } from '../util/errors.js';
import type { PurgeParts } from './parts.js';
import type { Taint } from './traces.js';

/** Where new chunks go: `dataset` picks the containers, and the scope unless the writer has a fixed one. */
export interface Destination {
  readonly writer: ChunkWriter;
  readonly dataset: number;
}

/** Gives a file that stays the same bytes, without the tainted chunks that it needed for them. */
export class Cleaner {
  readonly #parts: Pick<PurgeParts, 'chunks' | 'packer'>;
  readonly #taint: Taint;
  readonly #copies = new Set<ContainerId>();

  constructor(parts: Pick<PurgeParts, 'chunks' | 'packer'>, taint: Taint) {
    this.#parts = parts;
    this.#taint = taint;
  }

  async clean({ run, skip, length }: Reference, destination: Destination): Promise<Piece[]> {
    const chunks = await this.#parts.chunks.wholeChunks(run, skip, length);
    await this.#parts.packer.waitForRoom();
    const pieces: Piece[] = [];
    for (const chunk of chunks) {
      const isWhole = chunk.length === chunk.bytes.length;
      const base = chunk.run.delta?.base;
      if ((base && this.#taint.has(base)) || (!isWhole && this.#taint.has(chunk.run))) {
        appendPiece(pieces, runPiece(this.#storeUsedPart(chunk, destination)));
        continue;
      }
      if (isWhole) this.#taint.owned.addRun(chunk.run);
      appendPiece(pieces, { run: chunk.run, skip: chunk.skip, length: chunk.length });
    }
    return pieces;
  }

  #storeUsedPart({ bytes, fingerprint: expected, skip, length }: WholeChunk, { writer, dataset }: Destination): Run {
    const { chunks, key } = writer.parts;
    // This is about to be the only copy.
    if (fingerprintOf(bytes, key) !== expected) throw new DamageError('a chunk does not match its SHA-256');
    const used = bytes.subarray(skip, skip + length);
    const fingerprint = fingerprintOf(used, key);
    const known = chunks.find('data', writer.keyOf(dataset, fingerprint));
    const isCopied = known && !known.delta && this.#copies.has(known.container);
    const copy = (isCopied && writer.reuse(known, length, fingerprint)) || writer.storeData(dataset, used, fingerprint);
    this.#copies.add(copy.container);
    return copy;
  }
}
