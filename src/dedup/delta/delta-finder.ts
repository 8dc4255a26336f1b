import createDebug from 'debug';
import type { Delta } from '../../container/delta.js';
import { chunksAt } from '../../container/frame-chunks.js';
import { addressOf, frameKey, type Frame, type FrameAddress } from '../../container/frame.js';
import { frameOf, MAX_CHUNKS_PER_FRAME, SLOTS_PER_FRAME, type ChunkAddress, type Run } from '../../container/run.js';
import type { Scope } from '../../container/scope.js';
import { scopedKey, type IndexEntry } from '../../index/chunk-index.js';
import type { FeatureIndex } from '../../index/feature-index.js';
import type { Eventually } from '../../util/async.js';
import { KIB, MIB, totalLength } from '../../util/bytes.js';
import { DamageError, defined } from '../../util/errors.js';
import { copyInto, MemoryPool } from '../../util/memory-pool.js';
import type { IngestWorkers } from '../worker-pool.js';
import type { Span } from '../worker.js';

const debug = createDebug('varve:delta');

const MAX_BASE_BYTES = 6 * MIB;
const FRAMES_FETCHED_TOGETHER = 8;
const MAX_SEARCHES = 4;
/** A smaller batch is always searched, and says nothing about the data. */
const TELLING_BATCH_BYTES = 512 * KIB;
const MIN_SAVED_SHARE = 0.02;
const MAX_SKIPPED_BATCHES = 63;

/** The runs that a range of a file had in its previous version, as far as that is known. */
export type PreviousVersion = () => Eventually<readonly Run[]>;

/** A chunk that the index does not have. */
export interface NewChunk extends Span {
  readonly dataset: number;
  readonly hookKeys: readonly string[] | undefined;
  readonly previous: PreviousVersion | undefined;
  /** Where the chunk before it is stored, if that is a duplicate. */
  readonly after: IndexEntry | undefined;
}

export interface BaseSource {
  withFrame<T>(address: FrameAddress, use: (frame: Frame) => T): Eventually<T>;
  /** Whether there can be any base at all. */
  hasBases(): boolean;
  scopeOf(dataset: number): Scope;
  /** Whether a dataset may take a base from a container. */
  isEligible(dataset: number, address: ChunkAddress): boolean;
}

/** Positions in a frame that may hold a base. */
interface Candidates {
  readonly address: FrameAddress;
  readonly positions: Set<number>;
}

/**
 * Looks for stored chunks that new ones resemble. Three cheap guesses name the places to look: the previous version
 * of the file, what follows a duplicate, and the frame of a chunk with the same super-feature.
 */
export class DeltaFinder {
  readonly #workers: IngestWorkers;
  readonly #features: FeatureIndex;
  readonly #source: BaseSource;
  readonly #memory = new MemoryPool(MAX_BASE_BYTES, MAX_SEARCHES);
  readonly #searches = new Set<Promise<unknown>>();
  #batchesToSkip = 0;
  #lastSkip = 0;

  constructor(workers: IngestWorkers, features: FeatureIndex, source: BaseSource) {
    this.#workers = workers;
    this.#features = features;
    this.#source = source;
  }

  /** Call it for each chunk that is stored whole. */
  remember({ dataset, hookKeys }: NewChunk, address: ChunkAddress): void {
    for (const key of hookKeys ?? []) this.#features.add(scopedKey(key, this.#source.scopeOf(dataset)), address);
  }

  /** The chunks lie in `data`, which is shared memory. The bases are not claimed yet. */
  async find(data: Buffer, chunks: readonly NewChunk[]): Promise<Map<NewChunk, Delta>> {
    if (chunks.length === 0 || !this.#source.hasBases()) return new Map();
    while (this.#searches.size >= MAX_SEARCHES) await Promise.race(this.#searches).catch(() => undefined);
    const isTelling = totalLength(chunks) >= TELLING_BATCH_BYTES;
    if (isTelling && this.#batchesToSkip-- > 0) return new Map();

    const search = this.#search(data, chunks, isTelling).finally(() => this.#searches.delete(search));
    this.#searches.add(search);
    return search;
  }

  async #search(data: Buffer, chunks: readonly NewChunk[], isTelling: boolean): Promise<Map<NewChunk, Delta>> {
    const deltas = new Map<NewChunk, Delta>();
    const candidates = await this.#candidates(chunks);
    if (candidates.length === 0) return deltas;

    const memory = this.#memory.take();
    const bases = await this.#loadBases(candidates, memory);
    const spans = (list: readonly Span[]): Span[] => list.map(({ start, length }) => ({ start, length }));
    const request = { memory: data.buffer, targets: spans(chunks), baseMemory: memory.buffer, bases: spans(bases) };
    const matches = await this.#workers.leastBusy().call('match', request);
    this.#memory.giveBack(memory);

    let savedBytes = 0;
    for (const [index, match] of matches.entries()) {
      if (match === undefined) continue;
      const chunk = defined(chunks[index]);
      deltas.set(chunk, {
        length: chunk.length,
        base: defined(bases[match.base]).run,
        difference: Buffer.from(match.difference, 'latin1'),
      });
      savedBytes += chunk.length - match.difference.length;
    }
    debug('%d of %d chunks are deltas, from %d bases', deltas.size, chunks.length, bases.length);

    // Data that resembles nothing, such as a file that was encrypted anew, is searched ever more rarely.
    if (savedBytes >= MIN_SAVED_SHARE * totalLength(chunks)) this.#batchesToSkip = this.#lastSkip = 0;
    else if (isTelling) this.#batchesToSkip = this.#lastSkip = Math.min(MAX_SKIPPED_BATCHES, 2 * this.#lastSkip + 1);
    return deltas;
  }

  /** The likeliest first. */
  async #candidates(chunks: readonly NewChunk[]): Promise<Candidates[]> {
    const byFrame = new Map<string, Candidates>();
    const add = (dataset: number, from: ChunkAddress, count: number): void => {
      if (!this.#source.isEligible(dataset, from)) return;
      const address = addressOf(from);
      const candidates = byFrame.get(frameKey(address)) ?? { address, positions: new Set() };
      for (let step = 0; step < count; step++) candidates.positions.add((from.slot % SLOTS_PER_FRAME) + step);
      byFrame.set(frameKey(address), candidates);
    };

    for (const [previous, dataset] of new Map(chunks.map((chunk) => [chunk.previous, chunk.dataset]))) {
      for (const run of (await previous?.()) ?? []) add(dataset, run.delta?.base ?? run, run.count);
    }
    for (const { dataset, after } of chunks) {
      const neighbour = after?.delta?.base ?? after;
      if (neighbour) add(dataset, { container: neighbour.container, slot: neighbour.slot + 1 }, 2);
    }
    for (const dataset of new Set(chunks.map((chunk) => chunk.dataset))) {
      const keys = chunks.flatMap((chunk) => (chunk.dataset === dataset ? (chunk.hookKeys ?? []) : []));
      for (const hook of await this.#features.findMany(
        keys.map((key) => scopedKey(key, this.#source.scopeOf(dataset))),
      )) {
        add(dataset, { container: hook.container, slot: frameOf(hook) * SLOTS_PER_FRAME }, MAX_CHUNKS_PER_FRAME);
      }
    }
    return [...byFrame.values()];
  }

  async #loadBases(candidates: readonly Candidates[], memory: Buffer): Promise<(Span & { run: Run })[]> {
    const bases: (Span & { run: Run })[] = [];
    let filled = 0;
    const load = async ({ address, positions }: Candidates): Promise<void> => {
      try {
        await this.#source.withFrame(address, (frame) => {
          for (const { run, stored } of [...positions].flatMap((position) => chunksAt(frame, address, position, 1))) {
            if (run.delta || filled + stored.length > memory.length) continue;
            copyInto(memory, filled, stored);
            bases.push({ run, start: filled, length: stored.length });
            filled += stored.length;
          }
        });
      } catch (error) {
        // The chunk is then stored whole, which a store that cannot be read must not prevent.
        debug('no base from %s: %s', frameKey(address), error instanceof DamageError ? error.message : error);
      }
    };
    for (let next = 0; next < candidates.length && filled < memory.length - MIB; next += FRAMES_FETCHED_TOGETHER) {
      await Promise.all(candidates.slice(next, next + FRAMES_FETCHED_TOGETHER).map(load));
    }
    // Of two bases that are equally similar, the first wins. That must not depend on which read ended first.
    return bases.sort(
      ({ run: first }, { run: second }) => second.container - first.container || first.slot - second.slot,
    );
  }
}
