import type { ChunkKind, Run } from '../container/run.js';
import type { ChunkIndex, IndexEntry } from '../index/chunk-index.js';
import { inBatches } from '../util/async.js';
import { defined } from '../util/errors.js';

const KEYS_PER_LOOKUP = 32_768;

/** Chunkfarm's index cache. It goes through the index once in order to look up, and once more to update. */
export class BatchIndex implements ChunkIndex {
  readonly #inner: ChunkIndex;
  readonly #entries = new Map<string, IndexEntry>();
  readonly #added: string[] = [];

  private constructor(inner: ChunkIndex) {
    this.#inner = inner;
  }

  /** Chunkfarm's index lookup in a batch. The result knows of no chunks but those of `keys`, and holds only chunks of data. */
  static async lookUp(inner: ChunkIndex, keys: ReadonlySet<string>): Promise<BatchIndex> {
    const batch = new BatchIndex(inner);
    for (const neighbours of inBatches([...keys].sort(), KEYS_PER_LOOKUP)) {
      for (const [position, entry] of (await inner.findMany(neighbours)).entries()) {
        if (entry) batch.#entries.set(defined(neighbours[position]), entry);
      }
    }
    return batch;
  }

  /** Chunkfarm's index update in a batch: enters the new chunks in the order of their keys. */
  update(): void {
    for (const key of this.#added.splice(0).sort()) this.#inner.add('data', key, defined(this.#entries.get(key)));
  }

  find(_kind: ChunkKind, key: string): IndexEntry | undefined {
    return this.#entries.get(key);
  }

  findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    return Promise.resolve(keys.map((key) => this.#entries.get(key)));
  }

  findRecent(key: string): IndexEntry | undefined {
    return this.#entries.get(key);
  }

  add(_kind: ChunkKind, key: string, entry: IndexEntry): void {
    this.#entries.set(key, entry);
    this.#added.push(key);
  }

  isDead(entry: IndexEntry): boolean {
    return this.#inner.isDead(entry);
  }

  claim(run: Run): boolean {
    return this.#inner.claim(run);
  }
}
