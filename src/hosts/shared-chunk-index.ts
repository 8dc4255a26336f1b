import createDebug from 'debug';
import { LRUCache } from 'lru-cache';
import { containerName, isLogged, type ContainerId } from '../container/container-id.js';
import { wholeChunksIn } from '../container/frame-chunks.js';
import { parseFrame } from '../container/frame.js';
import { GLOBAL_SCOPE, POPULAR_SCOPE } from '../container/scope.js';
import { fingerprintIn, LocalChunkIndex, type IndexEntry } from '../index/chunk-index.js';
import type { SharedHints } from './shared-hints.js';
import { forEachInParallel } from '../util/async.js';
import { describeError } from '../util/errors.js';
import { indexContainer } from '../index/index-container.js';
import type { Workspace } from '../repository/wiring.js';

const debug = createDebug('varve:hints');

/** Taking a container in costs reading it, and keeps its owner from freeing it. A few chunks are not worth that. */
const MIN_HITS = 4;
const IMPORTED_TOGETHER = 4;
const RETRY_REFUSED_MS = 60_000;

/** The local index, which learns all of another host's container when the shared hints say that it is needed. */
export class SharedChunkIndex extends LocalChunkIndex {
  readonly #workspace: Workspace;
  readonly #hints: SharedHints;

  readonly #importing = new Map<ContainerId, Promise<void>>();
  readonly #refused = new LRUCache<ContainerId, true>({ max: 4096, ttl: RETRY_REFUSED_MS });

  constructor(workspace: Workspace, hints: SharedHints) {
    super(workspace.index, workspace.deletions, workspace.damage);
    this.#workspace = workspace;
    this.#hints = hints;
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const found = await super.findMany(keys);
    const missing = keys.filter((_, position) => !found[position] || this.isDead(found[position]));
    const hits = missing.length < MIN_HITS ? [] : await this.#hints.find(missing.map(fingerprintIn));
    const wanted = [...hits].filter(
      ([container, count]) => count >= MIN_HITS && !this.#workspace.archive.hosts.owns(container),
    );
    await forEachInParallel(wanted, IMPORTED_TOGETHER, ([container]) => this.#importOnce(container));
    return wanted.length > 0 ? super.findMany(keys) : found;
  }

  /** Tells the other hosts of the whole chunks of data in a container that they may share. */
  publish(container: ContainerId, frames: readonly Buffer[]): void {
    const fingerprints = frames.flatMap((stored, number) => {
      const frame = parseFrame(stored, { container, number });
      const isShared = frame.kind === 'data' && (frame.scope === GLOBAL_SCOPE || frame.scope === POPULAR_SCOPE);
      return isShared ? wholeChunksIn(frame, { container, number }).map(({ fingerprint }) => fingerprint) : [];
    });
    this.#hints.add(container, fingerprints);
  }

  #importOnce(container: ContainerId): Promise<void> {
    const importing =
      this.#importing.get(container) ?? this.#import(container).finally(() => this.#importing.delete(container));
    this.#importing.set(container, importing);
    return importing;
  }

  async #import(container: ContainerId): Promise<void> {
    const { archive, deletions, layouts } = this.#workspace;
    // Fingerprints that are left from an earlier stay would come alive again, with chunks that may be gone.
    const isNew = (): boolean => !layouts.has(container) && deletions.of(container) !== 'gone';
    if (isLogged(container) || this.#refused.has(container) || !isNew()) return;
    this.#refused.set(container, true);
    try {
      const hasEntered = await archive.hosts.enter(container);
      const bytes = hasEntered ? await archive.store.read(containerName(container)) : undefined;
      debug('%s %s', bytes ? 'taking in' : 'too late for', containerName(container));
      if (bytes && isNew()) indexContainer(this.#workspace, container, bytes, undefined);
    } catch (error) {
      debug('not taking in %s: %s', containerName(container), describeError(error));
    }
  }
}
