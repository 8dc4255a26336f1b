import { LRUCache } from 'lru-cache';
import type { ReadableStore } from '../store/object-store.js';
import { KIB } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import { containerName, type ContainerId } from './container-id.js';
import { decodeDirectory, directoryLength, type Layout } from './container.js';

const CACHED_FRAMES = 100_000;
/** Enough for the directory of most containers. */
const TAIL_BYTES = 4 * KIB;

/** Copies of the containers' directories, which spare a seek. They may be missing or out of date. */
export interface LayoutHints {
  find(container: ContainerId): Layout | undefined;
}

/** Throws a DamageError if the container is missing, or its directory damaged. */
export async function readDirectory(
  store: ReadableStore,
  container: ContainerId,
  length = TAIL_BYTES,
): Promise<Layout> {
  const tail = (await store.read(containerName(container), { offset: -length, length })) ?? Buffer.alloc(0);
  const needed = directoryLength(tail);
  return length === TAIL_BYTES && needed > length
    ? readDirectory(store, container, needed)
    : decodeDirectory(container, tail);
}

/** Knows where the frames of stored containers lie. */
export class Layouts {
  readonly #hints: LayoutHints | undefined;
  readonly #store: ReadableStore;
  readonly #cache = new LRUCache<ContainerId, Layout>({
    maxSize: CACHED_FRAMES,
    sizeCalculation: (layout) => layout.length + 1,
  });

  constructor(store: ReadableStore, hints?: LayoutHints) {
    this.#hints = hints;
    this.#store = store;
  }

  /** Without asking the store. */
  known(container: ContainerId): Layout | undefined {
    let layout = this.#cache.get(container);
    if (layout === undefined && (layout = this.#hinted(container))) this.#cache.set(container, layout);
    return layout;
  }

  /** Undefined if the container is missing, or its directory damaged. */
  async load(container: ContainerId): Promise<Layout | undefined> {
    try {
      const layout = this.known(container) ?? (await readDirectory(this.#store, container));
      this.#cache.set(container, layout);
      return layout;
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  learn(container: ContainerId, layout: Layout): void {
    this.#cache.set(container, layout);
  }

  /** Snapshots must stay readable while the index is not. */
  #hinted(container: ContainerId): Layout | undefined {
    try {
      return this.#hints?.find(container);
    } catch {
      return undefined;
    }
  }
}
