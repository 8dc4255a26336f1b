import type { Delta } from '../container/delta.js';
import { FINGERPRINT_BYTES, fingerprintAt, storedLength } from '../container/run.js';
import type { ChunkIndex, IndexEntry } from '../index/chunk-index.js';
import { appendPiece, holePiece, runPiece, type Piece } from '../snapshot/piece.js';
import { ignore, SerialQueue } from '../support/async.js';
import { MIB, totalLength } from '../support/bytes.js';
import { defined } from '../support/errors.js';
import { copyInto, MemoryPool } from '../support/memory-pool.js';
import type { ChunkWriter } from './chunk-writer.js';
import type { DeltaFinder, NewChunk, PreviousVersion } from './delta-finder.js';
import type { IngestWorkers } from './worker-pool.js';
import type { Segment } from './worker.js';

/** The most that one `ingest` call takes. */
export const MAX_SEGMENT_BYTES = 4 * MIB;
const SEND_AT_BYTES = 2 * MIB;
const SEND_AT_SEGMENTS = 1024;
const SEND_AFTER_MS = 50;

export interface Ingested {
  /** They cover the input, less an undecided tail unless it was final. */
  readonly pieces: readonly Piece[];
  /** What was added to the repository, before compression. */
  readonly newBytes: number;
}

interface Request extends Segment {
  readonly dataset: number;
  readonly previous: PreviousVersion | undefined;
  resolve(result: Ingested): void;
  reject(error: unknown): void;
}

interface Batch {
  readonly data: Buffer;
  readonly requests: Request[];
  readonly timer: NodeJS.Timeout;
  length: number;
}

interface Chunk extends NewChunk {
  readonly fingerprint: string;
  readonly known: IndexEntry | undefined;
}

/** A batch after the workers and the index have seen it. A number stands for a hole of that length. */
interface CutBatch {
  readonly partsByRequest: readonly (readonly (Chunk | number)[])[];
  readonly deltas: ReadonlyMap<NewChunk, Delta> | undefined;
}

/** Turns bytes into references: chunk, hash, look up, and store what is new. Small files travel together. */
export class Ingester {
  readonly #workers: IngestWorkers;
  readonly #chunks: ChunkIndex;
  readonly #writer: ChunkWriter;
  readonly #deltas: DeltaFinder | undefined;
  readonly #memory = new MemoryPool(MAX_SEGMENT_BYTES, 12);
  /** Packs batches in the order they were written, which is the order they are likely to be read in. */
  readonly #packing = new SerialQueue();
  #batch: Batch | undefined;

  constructor(workers: IngestWorkers, chunks: ChunkIndex, writer: ChunkWriter, deltas: DeltaFinder | undefined) {
    this.#workers = workers;
    this.#chunks = chunks;
    this.#writer = writer;
    this.#deltas = deltas;
  }

  /** Copies `parts` at once. `isFinal` says that no more bytes follow them. The caller bounds its calls in flight. */
  ingest(dataset: number, parts: readonly Buffer[], isFinal: boolean, previous?: PreviousVersion): Promise<Ingested> {
    const length = totalLength(parts);
    if (this.#batch && this.#batch.length + length > MAX_SEGMENT_BYTES) this.send();
    const batch = (this.#batch ??= {
      data: this.#memory.take(),
      requests: [],
      timer: setTimeout(() => this.send(), SEND_AFTER_MS),
      length: 0,
    });
    for (const part of parts) {
      copyInto(batch.data, batch.length, part);
      batch.length += part.length;
    }
    return new Promise((resolve, reject) => {
      batch.requests.push({ dataset, length, isFinal, previous, resolve, reject });
      if (batch.length >= SEND_AT_BYTES || batch.requests.length >= SEND_AT_SEGMENTS) this.send();
    });
  }

  /** Stops waiting for more to batch. */
  send(): void {
    const batch = this.#batch;
    if (batch === undefined) return;
    this.#batch = undefined;
    clearTimeout(batch.timer);
    const cutting = this.#cut(batch);
    cutting.catch(ignore);
    void this.#packing.run(async () => {
      try {
        const { partsByRequest, deltas } = await cutting;
        await this.#writer.waitForRoom();
        for (const [index, request] of batch.requests.entries())
          request.resolve(this.#pack(batch.data, defined(partsByRequest[index]), deltas));
        this.#memory.giveBack(batch.data);
      } catch (error) {
        for (const request of batch.requests) request.reject(error);
      }
    });
  }

  async #cut({ data, requests }: Batch): Promise<CutBatch> {
    const segments = requests.map(({ length, isFinal }) => ({ length, isFinal }));
    const cut = await this.#workers
      .leastBusy()
      .call('cut', { memory: data.buffer, segments, findsHooks: this.#deltas !== undefined, key: this.#writer.key });
    const packed = Buffer.from(cut.fingerprints, 'latin1');
    const fingerprints = Array.from({ length: packed.length / FINGERPRINT_BYTES }, (_, index) =>
      fingerprintAt(packed, index),
    );
    const found = await this.#chunks.findMany('data', fingerprints);

    const chunks: Chunk[] = [];
    let segmentStart = 0;
    const partsByRequest = requests.map(({ dataset, previous, length: segmentLength }, index) => {
      let end = segmentStart;
      segmentStart += segmentLength;
      return defined(cut.cuts[index]).map((length) => {
        const start = end;
        end += Math.abs(length);
        if (length < 0) return -length;
        const number = chunks.length;
        const entry = found[number];
        const known = entry && !this.#chunks.isDead(entry) ? entry : undefined;
        const [hookKeys, after] = [cut.hooks.get(number), chunks.at(-1)?.known];
        chunks.push({
          dataset,
          start,
          length,
          fingerprint: defined(fingerprints[number]),
          known,
          hookKeys,
          previous,
          after,
        });
        return defined(chunks[number]);
      });
    });
    return {
      partsByRequest,
      deltas: await this.#deltas?.find(
        data,
        chunks.filter(({ known }) => !known),
      ),
    };
  }

  #pack(data: Buffer, parts: readonly (Chunk | number)[], deltas: CutBatch['deltas']): Ingested {
    const pieces: Piece[] = [];
    let newBytes = 0;
    for (const part of parts) {
      if (typeof part === 'number') {
        appendPiece(pieces, holePiece(part));
        continue;
      }
      const { dataset, start, length, fingerprint, known } = part;
      let run =
        this.#writer.reuse(known, length, fingerprint) ??
        this.#writer.reuse(this.#chunks.findRecent('data', fingerprint), length, fingerprint);
      if (run === undefined) {
        run = this.#writer.storeData(dataset, data.subarray(start, start + length), fingerprint, deltas?.get(part));
        if (run.delta === undefined) this.#deltas?.remember(part, run);
        newBytes += storedLength(run);
      }
      appendPiece(pieces, runPiece(run));
    }
    return { pieces, newBytes };
  }
}
