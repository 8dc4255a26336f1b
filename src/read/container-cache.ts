import createDebug from 'debug';
import { LRUCache } from 'lru-cache';
import { containerName, type ContainerId } from '../container/container-id.js';
import { splitContainer } from '../container/container.js';
import type { FrameAddress } from '../container/frame.js';
import type { ObjectStore } from '../store/object-store.js';
import { andThen, ignore, type Eventually } from '../support/async.js';
import { DamageError } from '../support/errors.js';

const debug = createDebug('varve:read');

const MAX_PREFETCHES = 2;

/** Keeps whole containers, still compressed, and drops the least recently used. */
export class ContainerCache {
  readonly #store: ObjectStore;
  readonly #containers: LRUCache<ContainerId, readonly Buffer[]>;
  readonly #loading = new Map<ContainerId, Promise<readonly Buffer[]>>();
  readonly #capacityBytes: number;

  constructor(store: ObjectStore, capacityBytes: number) {
    this.#store = store;
    this.#capacityBytes = capacityBytes;
    this.#containers = new LRUCache({ maxSize: capacityBytes });
  }

  storedFrame({ container, number }: FrameAddress): Eventually<Buffer> {
    return andThen(this.#containers.get(container) ?? this.#load(container), (frames) => {
      const frame = frames[number];
      if (frame === undefined) throw new DamageError('the frame is missing');
      return frame;
    });
  }

  has(id: ContainerId): boolean {
    return this.#containers.has(id);
  }

  prefetch(id: ContainerId): void {
    // A failure shows when someone needs the container.
    if (!this.#containers.has(id) && this.#loading.size < MAX_PREFETCHES) this.#load(id).catch(ignore);
  }

  /** So that the next read sees a container that has been put right. */
  forget(id: ContainerId): void {
    this.#containers.delete(id);
  }

  #load(id: ContainerId): Promise<readonly Buffer[]> {
    let loading = this.#loading.get(id);
    if (loading === undefined) {
      loading = this.#read(id).finally(() => this.#loading.delete(id));
      this.#loading.set(id, loading);
    }
    return loading;
  }

  async #read(id: ContainerId): Promise<readonly Buffer[]> {
    debug('reading %s', containerName(id));
    const bytes = await this.#store.read(containerName(id));
    if (bytes === undefined) throw new DamageError('the container is missing');
    const { frames } = splitContainer(id, bytes);
    this.#containers.set(id, frames, { size: Math.min(bytes.length + 1, this.#capacityBytes) });
    return frames;
  }
}
