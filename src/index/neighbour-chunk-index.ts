import { LRUCache } from 'lru-cache';
import { containerName } from '../container/container-id.js';
import { wholeChunksIn } from '../container/frame-chunks.js';
import {
  addressOf,
  frameKey,
  parseFrame,
  parseFrameHead,
  type FrameAddress,
  type FrameHead,
} from '../container/frame.js';
import type { ChunkKind } from '../container/run.js';
import type { ReadableStore } from '../store/object-store.js';
import { ignore } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { isBulk } from './bulk-lookup.js';
import { ChunkIndexWrapper } from './chunk-index-wrapper.js';
import { scopedKey, type IndexEntry, type ManagedChunkIndex } from './chunk-index.js';
import type { LayoutTable } from './layout-table.js';

/** The kernel soon has all of a smaller index in its cache. */
const MIN_INDEX_BYTES = 256 * MIB;
/** One key in this many is looked up first. A frame that two of those lead to is worth a read. */
const PROBE_EVERY = 16;
/** Probing costs one more wait, which pays only while much of the data is known. */
const MIN_KNOWN_SHARE = 1 / 4;
const KEPT_FRAMES = 128;

export interface NeighbourParts {
  readonly store: ReadableStore;
  readonly index: Pick<BufferedIndex, 'tableBytes'>;
  readonly layoutTable: LayoutTable;
}

/**
 * In a large index, each chunk that is found costs a read of the disk. But chunks that were stored together come again
 * together. So this reads the head of a frame that lookups lead to, and answers for its other chunks from memory.
 */
export class NeighbourChunkIndex extends ChunkIndexWrapper {
  readonly #parts: NeighbourParts;
  readonly #entries = new Map<string, IndexEntry>();
  /** The keys of each frame's entries. */
  readonly #frames = new LRUCache<string, readonly string[]>({
    max: KEPT_FRAMES,
    dispose: (keys) => keys.forEach((key) => this.#entries.delete(key)),
  });
  #isProbing = false;

  constructor(inner: ManagedChunkIndex, parts: NeighbourParts) {
    super(inner);
    this.#parts = parts;
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    // Keys that are sorted have lost their neighbours.
    if (this.#isProbing && !isBulk(keys)) await this.#probe(keys.filter((key) => !this.#findNeighbour(key)));
    const found = await (this.#entries.size === 0 ? this.inner.findMany(keys) : this.#findNeighboursFirst(keys));
    const isMuchKnown = found.filter(Boolean).length > MIN_KNOWN_SHARE * keys.length;
    this.#isProbing = isMuchKnown && this.#parts.index.tableBytes >= MIN_INDEX_BYTES;
    return found;
  }

  /** A chunk that is stored anew must be found in its new place. */
  override add(kind: ChunkKind, key: string, entry: IndexEntry): void {
    if (this.#entries.size > 0) this.#entries.delete(key);
    this.inner.add(kind, key, entry);
  }

  async #findNeighboursFirst(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const neighbours = keys.map((key) => this.#findNeighbour(key));
    const others = (await this.inner.findMany(keys.filter((_, position) => !neighbours[position]))).values();
    return neighbours.map((entry) => entry ?? others.next().value);
  }

  #findNeighbour(key: string): IndexEntry | undefined {
    const entry = this.#entries.get(key);
    // The deletion table forgets a container that has left the store.
    return entry && !this.isDead(entry) && this.#parts.layoutTable.has(entry.container) ? entry : undefined;
  }

  /** Only a frame that the index leads to is taken. It may have left out another for being damaged. */
  async #probe(keys: readonly string[]): Promise<void> {
    if (keys.length <= PROBE_EVERY) return;
    const [seen, wanted] = [new Set<string>(), new Map<string, FrameAddress>()];
    for (const entry of await this.inner.findMany(keys.filter((_, position) => position % PROBE_EVERY === 0))) {
      if (entry === undefined || entry.delta || this.isDead(entry)) continue;
      const frame = frameKey(addressOf(entry));
      if (seen.has(frame) && !this.#frames.has(frame)) wanted.set(frame, addressOf(entry));
      seen.add(frame);
    }
    // After a failure, the index answers.
    await Promise.all([...wanted.values()].map((address) => this.#learn(address).catch(ignore)));
  }

  /** Deltas are left out: only the index knows whether their bases are still there. */
  async #learn(address: FrameAddress): Promise<void> {
    const frame = (await this.#readCheckedHead(address)) ?? (await this.#readFrame(address));
    if (frame === undefined) return;
    const chunks = new Map(
      wholeChunksIn(frame, address).map(({ run, fingerprint }) => [scopedKey(fingerprint, frame.scope), run]),
    );
    this.#frames.set(frameKey(address), [...chunks.keys()]);
    for (const [key, run] of chunks) this.#entries.set(key, run);
  }

  /** A head that is wrong would give references that cannot be read. */
  async #readCheckedHead(address: FrameAddress): Promise<FrameHead | undefined> {
    const check = this.#parts.layoutTable.findHeadCheck(address);
    const head = check && (await this.#parts.store.read(containerName(address.container), check));
    return head && check.isSound(head) ? parseFrameHead(head) : undefined;
  }

  async #readFrame(address: FrameAddress): Promise<FrameHead | undefined> {
    const place = this.#parts.layoutTable.find(address.container)?.[address.number];
    const range = place && { offset: place.offset, length: place.storedBytes };
    const stored = range && (await this.#parts.store.read(containerName(address.container), range));
    return stored && parseFrame(stored, address);
  }
}
