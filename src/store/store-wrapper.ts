import type { ByteRange, ObjectStore, Protection, StoredObject } from './object-store.js';

/** Passes every call on. A subclass overrides what it changes. */
export class StoreWrapper implements ObjectStore {
  protected readonly inner: ObjectStore;

  constructor(inner: ObjectStore) {
    this.inner = inner;
  }

  create(name: string, parts: readonly Buffer[], protection?: Protection): Promise<boolean> {
    return this.inner.create(name, parts, protection);
  }

  replace(name: string, parts: readonly Buffer[]): Promise<void> {
    return this.inner.replace(name, parts);
  }

  remove(names: readonly string[]): Promise<void> {
    return this.inner.remove(names);
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.inner.read(name, range);
  }

  has(name: string): Promise<boolean> {
    return this.inner.has(name);
  }

  list(folder: string): AsyncIterable<StoredObject> {
    return this.inner.list(folder);
  }

  names(folder: string): Promise<string[]> {
    return this.inner.names(folder);
  }
}
