import { LRUCache } from 'lru-cache';
import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

/** What a dataset's commits have found out about its containers. */
export interface History {
  /** Still sparse when the last commit ended. HAR inherits these. */
  readonly sparse: ReadonlySet<ContainerId>;
  /** Found sparse by some commit, and not well used since. They give no bases for deltas. */
  readonly fragmented: ReadonlySet<ContainerId>;
  /** About how many bytes have come or gone in the commits since those two were found. */
  readonly changedBytes: number;
}

export class ContainerHistory {
  readonly #index: BufferedIndex;
  readonly #cache = new LRUCache<number, History>({ max: 16 });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  of(dataset: number): History {
    const history = this.#cache.get(dataset) ?? this.#read(dataset);
    this.#cache.set(dataset, history);
    return history;
  }

  set(dataset: number, history: History): void {
    const row = writeIds(writeIds(new ByteWriter(), history.sparse), history.fragmented)
      .varint(history.changedBytes)
      .finish();
    this.#index.put(PREFIX.containerHistory, numberKey(dataset), row);
    this.#cache.set(dataset, history);
  }

  #read(dataset: number): History {
    const row = this.#index.get(PREFIX.containerHistory, numberKey(dataset));
    if (row === undefined) return { sparse: new Set(), fragmented: new Set(), changedBytes: 0 };
    const reader = new ByteReader(row);
    return { sparse: new Set(readIds(reader)), fragmented: new Set(readIds(reader)), changedBytes: reader.varint() };
  }
}
