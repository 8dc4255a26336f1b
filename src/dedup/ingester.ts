import { FINGERPRINT_BYTES, fingerprintOf } from '../container/fingerprint.js';
import { joinRuns, type Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { scopedKey, type IndexEntry } from '../index/chunk-index.js';
import { MIN_SEGMENT_BYTES, type FileSegment, type SegmentIndex } from '../index/segment-index.js';
import type { CutInput, CutResult } from '../native/cutting.js';
import { appendPiece, holePiece, runPiece, type Piece } from '../snapshot/piece.js';
import { ignore, SerialQueue } from '../util/async.js';
import { MIB, sumOf, totalLength } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';
import { nameBytes, type RawName } from '../util/raw-name.js';
import { ChunkPlacer, type Chunk } from './chunk-placer.js';
import type { ChunkWriter } from './chunk-writer.js';
import { cutChunks } from './chunker.js';
import type { DeltaFinder, PreviousVersion } from './delta/delta-finder.js';
import { LateCopies } from './late-copies.js';

/** The most that one `ingest` call takes, and the most calls that should be in flight. */
export const MAX_BATCH_BYTES = 4 * MIB;
export const MAX_BATCHES = 10;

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

/** A range of one file. `isFinal` says that no more bytes follow it. */
export interface Input {
  readonly dataset: number;
  readonly parts: readonly Buffer[];
  readonly isFinal: boolean;
  readonly origin?: Origin;
}

/** An input whose bytes are in shared memory. */
export type Request = Omit<Input, 'parts'> & CutInput;

/** A request that has been cut and looked up. A number stands for a hole of that length. */
interface CutRequest {
  readonly parts: readonly (Chunk | number)[];
  readonly segment: FileSegment | undefined;
}

export interface IngesterParts {
  /** The cutting gives way to other programs. */
  readonly isNice: boolean;
  readonly writer: ChunkWriter;
  readonly deltas?: DeltaFinder | undefined;
  readonly segments?: SegmentIndex | undefined;
}

/** Turns bytes into references: chunk, hash, look up, and store what is new. */
export class Ingester {
  readonly #parts: IngesterParts;
  readonly #memory = new MemoryPool(MAX_BATCH_BYTES, MAX_BATCHES);
  /** Packs batches in the order they were written, which is the order they are likely to be read in. */
  readonly #packing = new SerialQueue();

  constructor(parts: IngesterParts) {
    this.#parts = parts;
  }

  /** Copies the inputs at once. Those of small files should come together, because each call costs a block of memory. */
  ingest(inputs: readonly Input[]): Promise<Ingested[]> {
    if (inputs.length === 0) return Promise.resolve([]);
    const data = this.#memory.take();
    let filled = 0;
    const requests = inputs.map(({ dataset, parts, isFinal, origin }) => {
      for (const part of parts) {
        copyInto(data, filled, part);
        filled += part.length;
      }
      return { dataset, isFinal, origin, length: totalLength(parts) };
    });

    const { placed, isMemoryFree } = this.ingestInPlace(data, 0, requests, (results) => results);
    isMemoryFree.then(() => this.#memory.giveBack(data), ignore);
    return placed;
  }

  /**
   * For bytes that lie end to end in shared memory, from `start`. `place` is called in the same turn as their chunks
   * are claimed. How many bytes at the end are undecided is known well before that. The memory must stay as it is
   * until `isMemoryFree` resolves, a little after `placed`. It fails if that does.
   */
  ingestInPlace<Placed>(
    data: Buffer,
    start: number,
    requests: readonly Request[],
    place: (results: Ingested[]) => Placed,
  ): { undecidedBytes: Promise<number>; placed: Promise<Placed>; isMemoryFree: Promise<void> } {
    const { isNice, writer, deltas } = this.#parts;
    const options = { key: writer.parts.key, findsHooks: deltas !== undefined, isNice };
    const cutting = cutChunks(data.subarray(start), requests, options);
    const undecidedBytes = cutting.then(
      ({ cuts }) => (requests.at(-1)?.length ?? 0) - sumOf(cuts.at(-1) ?? [], Math.abs),
    );
    const preparing = cutting.then((cut) => this.#prepare(data, start, requests, cut));
    for (const early of [undecidedBytes, preparing]) early.catch(ignore);
    let copying: Promise<void> | undefined;
    const placed = this.#packing.run(async () => {
      const { cutRequests, placer } = await preparing;
      await writer.parts.packer.waitForRoom();
      const copies = new LateCopies(data);
      let results: Ingested[];
      try {
        results = cutRequests.map((request) => this.#pack(request, placer, copies));
      } finally {
        copying = copies.end();
      }
      return place(results);
    });
    return { undecidedBytes, placed, isMemoryFree: placed.finally(() => copying).then(ignore) };
  }

  async #prepare(
    data: Buffer,
    dataStart: number,
    requests: readonly Request[],
    cut: CutResult,
  ): Promise<{ cutRequests: CutRequest[]; placer: ChunkPlacer }> {
    const { writer, deltas } = this.#parts;
    const { fingerprints, segments, found } = await this.#lookUp(requests, cut);

    const chunks: Chunk[] = [];
    let requestStart = dataStart;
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
    const fingerprints: string[] = [];
    const found: (IndexEntry | undefined)[] = [];
    const open: { number: number; key: string }[] = [];
    const segments = requests.map((request, index) => {
      const first = fingerprints.length;
      for (const length of defined(cut.cuts[index])) {
        const start = fingerprints.length * FINGERPRINT_BYTES;
        if (length > 0) fingerprints.push(cut.fingerprints.slice(start, start + FINGERPRINT_BYTES));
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

  #pack({ parts, segment }: CutRequest, placer: ChunkPlacer, copies: LateCopies): Ingested {
    const pieces: Piece[] = [];
    const runs: Run[] = [];
    const bytesBefore = placer.newBytes;
    // Most runs go on from the one before, and so need no piece of their own.
    let open: Run | undefined;
    for (const part of parts) {
      const run = typeof part === 'number' ? undefined : placer.place(part, copies);
      if (segment && run) runs.push(run);
      const joined = open && run && joinRuns(open, run);
      if (open && !joined) appendPiece(pieces, runPiece(open));
      open = joined ?? run;
      if (typeof part === 'number') appendPiece(pieces, holePiece(part));
    }
    if (open) appendPiece(pieces, runPiece(open));
    if (segment && runs.length > 0) this.#parts.segments?.remember(segment, runs);
    return { pieces, newBytes: placer.newBytes - bytesBefore };
  }
}
