import { fingerprintAt, fingerprintOf, type Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { scopedKey, type IndexEntry } from '../index/chunk-index.js';
import { MIN_SEGMENT_BYTES, type FileSegment, type SegmentIndex } from '../index/segment-index.js';
import { appendPiece, holePiece, runPiece, type Piece } from '../snapshot/piece.js';
import { ignore, SerialQueue } from '../support/async.js';
import { MIB, totalLength } from '../support/bytes.js';
import { defined } from '../support/errors.js';
import { copyInto, MemoryPool } from '../support/memory-pool.js';
import { nameBytes, type RawName } from '../support/raw-name.js';
import { ChunkPlacer, type Chunk } from './chunk-placer.js';
import type { ChunkWriter } from './chunk-writer.js';
import type { DeltaFinder, PreviousVersion } from './delta-finder.js';
import type { IngestWorkers } from './worker-pool.js';
import type { CutResult, Segment } from './worker.js';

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

/** Where bytes come from. It only helps to find duplicates and bases. */
export interface Origin {
  readonly name: RawName;
  readonly offset: number;
  readonly previous: PreviousVersion;
}

interface Request extends Segment {
  readonly dataset: number;
  readonly origin: Origin | undefined;
  resolve(result: Ingested): void;
  reject(error: unknown): void;
}

interface Batch {
  readonly data: Buffer;
  readonly requests: Request[];
  readonly timer: NodeJS.Timeout;
  length: number;
}

/** A request after the workers and the index have seen it. A number stands for a hole of that length. */
interface CutRequest {
  readonly parts: readonly (Chunk | number)[];
  readonly segment: FileSegment | undefined;
}

export interface IngesterParts {
  readonly workers: IngestWorkers;
  readonly writer: ChunkWriter;
  readonly deltas?: DeltaFinder | undefined;
  readonly segments?: SegmentIndex | undefined;
}

/** Turns bytes into references: chunk, hash, look up, and store what is new. Small files travel together. */
export class Ingester {
  readonly #parts: IngesterParts;
  readonly #memory = new MemoryPool(MAX_SEGMENT_BYTES, 12);
  /** Packs batches in the order they were written, which is the order they are likely to be read in. */
  readonly #packing = new SerialQueue();
  #batch: Batch | undefined;

  constructor(parts: IngesterParts) {
    this.#parts = parts;
  }

  /** Copies `parts` at once. `isFinal` says that no more bytes follow them. The caller bounds its calls in flight. */
  ingest(dataset: number, parts: readonly Buffer[], isFinal: boolean, origin?: Origin): Promise<Ingested> {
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
      batch.requests.push({ dataset, length, isFinal, origin, resolve, reject });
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
        const { cutRequests, placer } = await cutting;
        await this.#parts.writer.parts.packer.waitForRoom();
        for (const [index, request] of batch.requests.entries())
          request.resolve(this.#pack(defined(cutRequests[index]), placer));
        this.#memory.giveBack(batch.data);
      } catch (error) {
        for (const request of batch.requests) request.reject(error);
      }
    });
  }

  async #cut({ data, requests }: Batch): Promise<{ cutRequests: CutRequest[]; placer: ChunkPlacer }> {
    const { workers, writer, deltas } = this.#parts;
    const cut = await workers.leastBusy().call('cut', {
      memory: data.buffer,
      segments: requests.map(({ length, isFinal }) => ({ length, isFinal })),
      findsHooks: deltas !== undefined,
      key: writer.parts.key,
    });
    const { fingerprints, segments, found } = await this.#lookUp(requests, cut);

    const chunks: Chunk[] = [];
    let requestStart = 0;
    const cutRequests = requests.map(({ dataset, origin, length: requestLength }, index) => {
      let end = requestStart;
      requestStart += requestLength;
      const parts = defined(cut.cuts[index]).map((length) => {
        const start = end;
        end += Math.abs(length);
        if (length < 0) return -length;
        const number = chunks.length;
        const entry = found[number];
        const chunk = {
          dataset,
          start,
          length,
          fingerprint: defined(fingerprints[number]),
          known: entry && !writer.parts.chunks.isDead(entry) ? entry : undefined,
          hookKeys: cut.hooks.get(number),
          previous: origin?.previous,
          after: chunks.at(-1)?.known,
        };
        chunks.push(chunk);
        return chunk;
      });
      return { parts, segment: segments[index] };
    });
    return { cutRequests, placer: await ChunkPlacer.prepare(writer, deltas, data, chunks) };
  }

  /** Parent segments answer first, and the index gets the rest. `segments` is by request, the others by chunk. */
  async #lookUp(
    requests: readonly Request[],
    cut: CutResult,
  ): Promise<{ fingerprints: string[]; segments: (FileSegment | undefined)[]; found: (IndexEntry | undefined)[] }> {
    const { writer } = this.#parts;
    const packed = Buffer.from(cut.fingerprints, 'latin1');
    const fingerprints: string[] = [];
    const found: (IndexEntry | undefined)[] = [];
    const open: { number: number; key: string }[] = [];
    const segments = requests.map((request, index) => {
      const first = fingerprints.length;
      for (const length of defined(cut.cuts[index])) {
        if (length > 0) fingerprints.push(fingerprintAt(packed, fingerprints.length));
      }
      const scope = writer.parts.scopeOf(request.dataset);
      const segment = this.#segmentOf(request, scope, () => fingerprints.slice(first));
      const inParent = segment && this.#parts.segments?.find(segment);
      for (let number = first; number < fingerprints.length; number++) {
        found.push(inParent?.[number - first]);
        if (found[number] === undefined) open.push({ number, key: scopedKey(defined(fingerprints[number]), scope) });
      }
      return segment;
    });
    const answers = await writer.parts.chunks.findMany(open.map(({ key }) => key));
    for (const [position, { number }] of open.entries()) found[number] = answers[position];
    return { fingerprints, segments, found };
  }

  #segmentOf({ origin, length }: Request, scope: Scope, fingerprints: () => string[]): FileSegment | undefined {
    if (this.#parts.segments === undefined || origin === undefined || length < MIN_SEGMENT_BYTES) return undefined;
    const file = fingerprintOf(nameBytes(origin.name), this.#parts.writer.parts.key);
    return { scope, file, offset: origin.offset, length, fingerprints: fingerprints() };
  }

  #pack({ parts, segment }: CutRequest, placer: ChunkPlacer): Ingested {
    const pieces: Piece[] = [];
    const runs: Run[] = [];
    const bytesBefore = placer.newBytes;
    for (const part of parts) {
      const piece = typeof part === 'number' ? holePiece(part) : runPiece(placer.place(part));
      if (segment && piece.run) runs.push(piece.run);
      appendPiece(pieces, piece);
    }
    if (segment && runs.length > 0) this.#parts.segments?.remember(segment, runs);
    return { pieces, newBytes: placer.newBytes - bytesBefore };
  }
}
