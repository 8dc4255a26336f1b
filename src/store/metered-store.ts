import type { ByteRange, ObjectStore, StoredObject } from './object-store.js';

/** Counts the reads that pass through to another store. */
export class MeteredStore implements ObjectStore {
  reads = 0;
  bytesRead = 0;
  readonly #inner: ObjectStore;

  constructor(inner: ObjectStore) {
    this.#inner = inner;
  }

  create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    return this.#inner.create(name, parts);
  }

  replace(name: string, parts: readonly Buffer[]): Promise<void> {
    return this.#inner.replace(name, parts);
  }

  remove(names: readonly string[]): Promise<void> {
    return this.#inner.remove(names);
  }

  async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const bytes = await this.#inner.read(name, range);
    this.reads++;
    this.bytesRead += bytes?.length ?? 0;
    return bytes;
  }

  has(name: string): Promise<boolean> {
    return this.#inner.has(name);
  }

  list(folder: string): AsyncIterable<StoredObject> {
    return this.#inner.list(folder);
  }
}
