import { LRUCache } from 'lru-cache';
import type { ContainerId } from '../container/container-id.js';
import { readLayout, writeLayout, type Layout } from '../container/container.js';
import type { LayoutHints } from '../container/layouts.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

/** The index's copy of each stored container's directory. */
export class LayoutTable implements LayoutHints {
  readonly #index: BufferedIndex;
  readonly #present = new LRUCache<ContainerId, true>({ max: 1024 });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  find(container: ContainerId): Layout | undefined {
    const row = this.#index.get(PREFIX.layouts, numberKey(container));
    return row && readLayout(new ByteReader(row));
  }

  /** True only for a container that is in the store. */
  has(container: ContainerId): boolean {
    if (this.#present.has(container)) return true;
    const isPresent = this.#index.get(PREFIX.layouts, numberKey(container)) !== undefined;
    if (isPresent) this.#present.set(container, true);
    return isPresent;
  }

  delete(container: ContainerId): void {
    this.#present.delete(container);
    this.#index.delete(PREFIX.layouts, numberKey(container));
  }

  put(container: ContainerId, layout: Layout): void {
    this.#index.put(PREFIX.layouts, numberKey(container), writeLayout(new ByteWriter(), layout).finish());
  }
}
