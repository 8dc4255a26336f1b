import type { ContainerId } from '../container/container-id.js';
import {
  checkWordOf,
  FINGERPRINT_BYTES,
  fingerprintAt,
  fingerprintOf,
  type ChunkAddress,
  type ChunkKind,
  type Run,
} from '../container/run.js';
import type { ChunkIndex } from '../index/chunk-index.js';
import { appendPiece, holePiece, runPiece, type Piece } from '../snapshot/piece.js';
import { ignore, SerialQueue } from '../support/async.js';
import { MIB, totalLength } from '../support/bytes.js';
import { defined } from '../support/errors.js';
import { copyInto, MemoryPool } from '../support/memory-pool.js';
import type { Packer } from './packer.js';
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
  /** The bytes that were not in the repository before. */
  readonly newBytes: number;
}

interface Request extends Segment {
  readonly dataset: number;
  resolve(result: Ingested): void;
  reject(error: unknown): void;
}

interface Batch {
  readonly data: Buffer;
  readonly requests: Request[];
  readonly timer: NodeJS.Timeout;
  length: number;
}

/** A batch after the workers and the index have seen it. */
interface CutBatch {
  readonly data: Buffer;
  readonly cuts: readonly (readonly number[])[];

  readonly fingerprints: readonly string[];
  readonly known: readonly (ChunkAddress | undefined)[];
}

function singleRun({ container, slot }: ChunkAddress, length: number, check: number): Run {
  return { container, slot, count: 1, length, check };
}

/** Turns bytes into references: chunk, hash, look up, and pack what is new. Small files travel together. */
export class Ingester {
  readonly #workers: IngestWorkers;
  readonly #chunks: ChunkIndex;
  readonly #packer: Packer;
  readonly #memory = new MemoryPool(MAX_SEGMENT_BYTES, 12);
  /** Packs batches in the order they were written, which is the order they are likely to be read in. */
  readonly #packing = new SerialQueue();
  #batch: Batch | undefined;

  constructor(workers: IngestWorkers, chunks: ChunkIndex, packer: Packer) {
    this.#workers = workers;
    this.#chunks = chunks;
    this.#packer = packer;
  }

  /** Copies `parts` at once. `isFinal` says that no more bytes follow them. The caller bounds its calls in flight. */
  ingest(dataset: number, parts: readonly Buffer[], isFinal: boolean): Promise<Ingested> {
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
      batch.requests.push({ dataset, length, isFinal, resolve, reject });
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
        const cut = await cutting;
        await this.#packer.waitForRoom();
        this.#pack(batch.requests, cut);
      } catch (error) {
        for (const request of batch.requests) request.reject(error);
      }
    });
  }

  /** Stores one page of a tree or recipe, on this thread. The caller minds the packer's back-pressure. */
  storePage(dataset: number, page: Buffer): Run {
    const fingerprint = fingerprintOf(page);
    return (
      this.#claim(this.#chunks.find('tree', fingerprint), page, fingerprint) ??
      this.#add(dataset, 'tree', page, fingerprint)
    );
  }

  /** Stores a known chunk once more, unless it lies in one of `acceptable`. The index follows it. */
  storeAgain(
    dataset: number,
    chunk: Buffer,
    fingerprint: string,
    acceptable: ReadonlySet<ContainerId>,
  ): { run: Run; isCopied: boolean } {
    const known = this.#chunks.find('data', fingerprint);
    const copy = known && acceptable.has(known.container) ? this.#claim(known, chunk, fingerprint) : undefined;
    return { run: copy ?? this.#add(dataset, 'data', chunk, fingerprint), isCopied: copy === undefined };
  }

  async #cut(batch: Batch): Promise<CutBatch> {
    const segments = batch.requests.map(({ length, isFinal }) => ({ length, isFinal }));
    const result = await this.#workers.leastBusy().call('cut', { memory: batch.data.buffer, segments });
    const packedFingerprints = Buffer.from(result.fingerprints, 'latin1');
    const count = packedFingerprints.length / FINGERPRINT_BYTES;
    const fingerprints = Array.from({ length: count }, (_, index) => fingerprintAt(packedFingerprints, index));
    const known = await this.#chunks.findMany('data', fingerprints);
    return { data: batch.data, cuts: result.cuts, fingerprints, known };
  }

  #pack(requests: readonly Request[], batch: CutBatch): void {
    let segmentStart = 0;
    let chunk = 0;
    for (const [index, request] of requests.entries()) {
      const pieces: Piece[] = [];
      let newBytes = 0;
      let start = segmentStart;
      for (const cut of defined(batch.cuts[index])) {
        if (cut < 0) {
          appendPiece(pieces, holePiece(-cut));
        } else {
          const fingerprint = defined(batch.fingerprints[chunk]);
          const bytes = batch.data.subarray(start, start + cut);
          const known =
            this.#claim(batch.known[chunk++], bytes, fingerprint) ??
            this.#claim(this.#chunks.findRecent('data', fingerprint), bytes, fingerprint);
          if (known === undefined) newBytes += cut;
          appendPiece(pieces, runPiece(known ?? this.#add(request.dataset, 'data', bytes, fingerprint)));
        }
        start += Math.abs(cut);
      }
      request.resolve({ pieces, newBytes });
      segmentStart += request.length;
    }
    this.#memory.giveBack(batch.data);
  }

  #claim(address: ChunkAddress | undefined, chunk: Buffer, fingerprint: string): Run | undefined {
    const run = address && singleRun(address, chunk.length, checkWordOf(fingerprint));
    return run && this.#chunks.claim(run) ? run : undefined;
  }

  #add(dataset: number, kind: ChunkKind, chunk: Buffer, fingerprint: string): Run {
    const address = this.#packer.add(dataset, kind, chunk, fingerprint);
    this.#chunks.add(kind, fingerprint, address);
    return singleRun(address, chunk.length, checkWordOf(fingerprint));
  }
}
