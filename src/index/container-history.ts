import { LRUCache } from 'lru-cache';
import type { ContainerId } from '../container/container-id.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

/** What a dataset's commits have found out about its containers. */
export interface History {
  /** Still sparse when the last commit ended. HAR inherits these. */
  readonly sparse: ReadonlySet<ContainerId>;
  /** Found sparse by some commit, and not well used since. They give no bases for deltas. */
  readonly fragmented: ReadonlySet<ContainerId>;
}

function readIds(reader: ByteReader): Set<ContainerId> {
  let id = 0;
  return new Set(reader.remaining > 0 ? reader.list(() => (id += reader.varint()) as ContainerId) : []);
}

function writeIds(writer: ByteWriter, ids: ReadonlySet<ContainerId>): ByteWriter {
  const sorted = [...ids].sort((first, second) => first - second);
  writer.varint(sorted.length);
  for (const [position, id] of sorted.entries()) writer.varint(id - (sorted[position - 1] ?? 0));
  return writer;
}

export class ContainerHistory {
  readonly #index: BufferedIndex;
  readonly #cache = new LRUCache<number, History>({ max: 16 });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  of(dataset: number): History {
    let history = this.#cache.get(dataset);
    if (history === undefined) {
      const reader = new ByteReader(this.#index.get(PREFIX.containerHistory, numberKey(dataset)) ?? Buffer.alloc(0));
      this.#cache.set(dataset, (history = { sparse: readIds(reader), fragmented: readIds(reader) }));
    }
    return history;
  }

  set(dataset: number, history: History): void {
    const row = writeIds(writeIds(new ByteWriter(), history.sparse), history.fragmented).finish();
    this.#index.put(PREFIX.containerHistory, numberKey(dataset), row);
    this.#cache.set(dataset, history);
  }
}
