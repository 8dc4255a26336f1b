import type { Delta } from '../container/delta.js';
import { storedLength, type Run } from '../container/run.js';
import type { IndexEntry } from '../index/chunk-index.js';
import type { ChunkWriter } from './chunk-writer.js';
import type { DeltaFinder, NewChunk } from './delta/delta-finder.js';
import type { LateCopies } from './late-copies.js';

/** A chunk that has been cut and looked up. */
export interface Chunk extends NewChunk {
  readonly fingerprint: string;
  readonly known: IndexEntry | undefined;
}

/** Gives the chunks of one batch their references: to a duplicate, or to a new delta or chunk. */
export class ChunkPlacer {
  /** What `place` has added to the repository, before compression. */
  newBytes = 0;
  readonly #writer: ChunkWriter;
  readonly #finder: DeltaFinder | undefined;
  readonly #data: Buffer;
  #deltas: ReadonlyMap<NewChunk, Delta> | undefined;

  private constructor(writer: ChunkWriter, finder: DeltaFinder | undefined, data: Buffer) {
    this.#writer = writer;
    this.#finder = finder;
    this.#data = data;
  }

  /** The chunks lie in `data`, which is shared memory. */
  static async prepare(
    writer: ChunkWriter,
    finder: DeltaFinder | undefined,
    data: Buffer,
    chunks: readonly Chunk[],
  ): Promise<ChunkPlacer> {
    const placer = new ChunkPlacer(writer, finder, data);
    placer.#deltas = await finder?.find(
      data,
      chunks.filter(({ known }) => !known),
    );
    return placer;
  }

  /** Await the packer's `waitForRoom` before the first. `copies` are out of the memory that the chunks lie in. */
  place(chunk: Chunk, copies?: LateCopies): Run {
    const { dataset, start, length, fingerprint, known } = chunk;
    const writer = this.#writer;
    const duplicate =
      writer.reuse(known, length, fingerprint) ??
      writer.reuse(writer.parts.chunks.findRecent(writer.keyOf(dataset, fingerprint)), length, fingerprint);
    if (duplicate) return duplicate;

    const run = writer.storeData(
      dataset,
      this.#data.subarray(start, start + length),
      fingerprint,
      this.#deltas?.get(chunk),
      copies && { copies, start },
    );
    if (run.delta === undefined) this.#finder?.remember(chunk, run);
    this.newBytes += storedLength(run);
    return run;
  }
}
