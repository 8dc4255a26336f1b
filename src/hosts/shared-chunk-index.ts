import createDebug from 'debug';
import { LRUCache } from 'lru-cache';
import { containerName, isSpooled, type ContainerId } from '../container/container-id.js';
import { wholeChunksIn } from '../container/frame-chunks.js';
import { parseFrame } from '../container/frame.js';
import { GLOBAL_SCOPE, POPULAR_SCOPE } from '../container/scope.js';
import { ChunkIndexWrapper } from '../index/chunk-index-wrapper.js';
import { decodeAddress, fingerprintIn, type IndexEntry, type ManagedChunkIndex } from '../index/chunk-index.js';
import type { DeletionTable } from '../index/deletion-table.js';
import { indexContainer } from '../index/index-container.js';
import type { LayoutTable } from '../index/layout-table.js';
import type { ObjectStore } from '../store/object-store.js';
import { forEachInParallel } from '../util/async.js';
import { describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { Hosts } from './hosts.js';
import type { SharedHints } from './shared-hints.js';

const debug = createDebug('varve:hints');

/** Taking a container in costs reading it, and keeps its owner from freeing it. A few chunks are not worth that. */
const MIN_HITS = 4;
const IMPORTED_TOGETHER = 4;
const RETRY_REFUSED_MS = 60_000;

export interface SharedIndexParts {
  readonly hints: SharedHints;
  readonly hosts: Hosts;
  readonly store: ObjectStore;
  readonly deletions: DeletionTable;
  readonly layoutTable: LayoutTable;
  readonly log: Log;
}

/** Teaches an index all of another host's container, when the shared hints say that it is needed. */
export class SharedChunkIndex extends ChunkIndexWrapper {
  readonly #parts: SharedIndexParts;
  readonly #hints: SharedHints;
  readonly #importing = new Map<ContainerId, Promise<void>>();
  readonly #refused = new LRUCache<ContainerId, true>({ max: 4096, ttl: RETRY_REFUSED_MS });
  /** Fingerprints that the other hosts must stop finding. */
  readonly #dropped: string[] = [];

  constructor(inner: ManagedChunkIndex, parts: SharedIndexParts) {
    super(inner);
    this.#parts = parts;
    this.#hints = parts.hints;
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const found = await super.findMany(keys);
    const missing = keys.filter((_, position) => !found[position] || this.isDead(found[position]));
    const hits = missing.length < MIN_HITS ? [] : await this.#hints.find(missing.map(fingerprintIn));
    const wanted = [...hits].filter(([container, count]) => count >= MIN_HITS && !this.#parts.hosts.owns(container));
    await forEachInParallel(wanted, IMPORTED_TOGETHER, ([container]) => this.#importOnce(container));
    return wanted.length > 0 ? super.findMany(keys) : found;
  }

  /** Tells the other hosts of the whole chunks of data in a container that they may share. */
  override noteStored(container: ContainerId, frames: readonly Buffer[]): void {
    const fingerprints = frames.flatMap((stored, number) => {
      const frame = parseFrame(stored, { container, number });
      const isShared = frame.kind === 'data' && (frame.scope === GLOBAL_SCOPE || frame.scope === POPULAR_SCOPE);
      return isShared ? wholeChunksIn(frame, { container, number }).map(({ fingerprint }) => fingerprint) : [];
    });
    this.#hints.add(container, fingerprints);
  }

  override dropIfDead(prefix: string, key: string, row: Buffer): boolean {
    const isDropped = super.dropIfDead(prefix, key, row);
    if (isDropped && this.prefixes.includes(prefix) && this.#parts.hosts.owns(decodeAddress(row).container))
      this.#dropped.push(fingerprintIn(key));
    return isDropped;
  }

  override settled(): Promise<void> {
    if (this.#dropped.length > 0) this.#hints.remove(this.#dropped.splice(0));
    return this.#hints.settled();
  }

  override close(): Promise<void> {
    return this.#hints.close();
  }

  #importOnce(container: ContainerId): Promise<void> {
    const importing =
      this.#importing.get(container) ?? this.#import(container).finally(() => this.#importing.delete(container));
    this.#importing.set(container, importing);
    return importing;
  }

  async #import(container: ContainerId): Promise<void> {
    const { deletions, hosts, layoutTable, log, store } = this.#parts;
    // Fingerprints that are left from an earlier stay would come alive again, with chunks that may be gone.
    const isNew = (): boolean => !layoutTable.has(container) && deletions.of(container) !== 'gone';
    if (isSpooled(container) || this.#refused.has(container) || !isNew()) return;
    this.#refused.set(container, true);
    try {
      const hasEntered = await hosts.enter(container);
      const bytes = hasEntered ? await store.read(containerName(container)) : undefined;
      debug('%s %s', bytes ? 'taking in' : 'too late for', containerName(container));
      if (bytes && isNew()) indexContainer({ chunkIndex: this, layoutTable, log }, container, bytes, undefined);
    } catch (error) {
      debug('not taking in %s: %s', containerName(container), describeError(error));
    }
  }
}
