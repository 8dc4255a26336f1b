import type { ContainerId } from '../container/container-id.js';
import { wholeChunksIn } from '../container/frame-chunks.js';
import type { ChunkKind } from '../container/run.js';
import { skimContainer } from '../container/skim.js';
import type { ReadableStore } from '../store/object-store.js';
import { ignore } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import type { BufferedIndex } from './buffered-index.js';
import { ChunkIndexWrapper } from './chunk-index-wrapper.js';
import { scopedKey, type IndexEntry, type ManagedChunkIndex } from './chunk-index.js';
import type { LayoutTable } from './layout-table.js';

/** The kernel soon has all of a smaller index in its cache. */
const MIN_INDEX_BYTES = 256 * MIB;
/** One key in this many is looked up first. A container that two of those lead to is worth skimming. */
const PROBE_EVERY = 16;
const MIN_PROBE_HITS = 2;
/** Probing costs one more wait, which pays only while much of the data is known. */
const MIN_KNOWN_SHARE = 1 / 4;
const KEPT_CONTAINERS = 16;

export interface NeighbourParts {
  readonly store: ReadableStore;
  readonly index: Pick<BufferedIndex, 'tableBytes'>;
  readonly layoutTable: LayoutTable;
}

/**
 * In a large index, each chunk that is found costs a read of the disk. But chunks that were stored together come again
 * together. So this skims a container that lookups lead to, and answers for its other chunks from memory.
 */
export class NeighbourChunkIndex extends ChunkIndexWrapper {
  readonly #parts: NeighbourParts;
  /** In the order of their skimming. */
  readonly #containers = new Map<ContainerId, Map<string, IndexEntry>>();
  #isProbing = false;

  constructor(inner: ManagedChunkIndex, parts: NeighbourParts) {
    super(inner);
    this.#parts = parts;
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    if (this.#isProbing) await this.#probe(keys.filter((key) => !this.#findNeighbour(key)));
    const neighbours = keys.map((key) => this.#findNeighbour(key));
    const others = (await this.inner.findMany(keys.filter((_, position) => !neighbours[position]))).values();
    const found = neighbours.map((entry) => entry ?? others.next().value);
    const isMuchKnown = found.filter(Boolean).length > MIN_KNOWN_SHARE * keys.length;
    this.#isProbing = isMuchKnown && this.#parts.index.tableBytes >= MIN_INDEX_BYTES;
    return found;
  }

  /** A chunk that is stored anew must be found in its new place. */
  override add(kind: ChunkKind, key: string, entry: IndexEntry): void {
    for (const entries of this.#containers.values()) entries.delete(key);
    this.inner.add(kind, key, entry);
  }

  #findNeighbour(key: string): IndexEntry | undefined {
    for (const entries of this.#containers.values()) {
      const entry = entries.get(key);
      // The deletion table forgets a container that has left the store.
      if (entry && !this.isDead(entry) && this.#parts.layoutTable.has(entry.container)) return entry;
    }
    return undefined;
  }

  async #probe(keys: readonly string[]): Promise<void> {
    if (keys.length <= PROBE_EVERY) return;
    const hits = new Map<ContainerId, number>();
    for (const entry of await this.inner.findMany(keys.filter((_, position) => position % PROBE_EVERY === 0))) {
      if (entry && !entry.delta && !this.isDead(entry)) hits.set(entry.container, (hits.get(entry.container) ?? 0) + 1);
    }
    const wanted = [...hits.keys()].filter(
      (id) => defined(hits.get(id)) >= MIN_PROBE_HITS && !this.#containers.has(id) && this.#parts.layoutTable.has(id),
    );
    await Promise.all(wanted.slice(0, KEPT_CONTAINERS).map((container) => this.#skim(container)));
  }

  /** Deltas are left out: only the index knows whether their bases are still there. */
  async #skim(container: ContainerId): Promise<void> {
    const entries = new Map<string, IndexEntry>();
    this.#containers.set(container, entries);
    const [oldest = container] = this.#containers.keys();
    if (this.#containers.size > KEPT_CONTAINERS) this.#containers.delete(oldest);
    // After a failure, the index answers.
    const skimmed = await skimContainer(this.#parts.store, container).catch(ignore);
    for (const [number, frame] of skimmed?.frames.entries() ?? []) {
      for (const { run, fingerprint } of wholeChunksIn(frame, { container, number }))
        entries.set(scopedKey(fingerprint, frame.scope), run);
    }
  }
}
