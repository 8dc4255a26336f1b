import type { ByteRange, ObjectStore, Protection, StoredObject } from './object-store.js';

/** Keeps one folder in a store of its own. Listing the whole store leaves that folder out. */
export class SplitStore implements ObjectStore {
  readonly #main: ObjectStore;
  readonly #folder: string;
  readonly #side: ObjectStore;

  constructor(main: ObjectStore, folder: string, side: ObjectStore) {
    this.#main = main;
    this.#folder = folder;
    this.#side = side;
  }

  create(name: string, parts: readonly Buffer[], protection?: Protection): Promise<boolean> {
    return this.#storeOf(name).create(name, parts, protection);
  }

  replace(name: string, parts: readonly Buffer[]): Promise<void> {
    return this.#storeOf(name).replace(name, parts);
  }

  async remove(names: readonly string[]): Promise<void> {
    for (const store of [this.#main, this.#side])
      await store.remove(names.filter((name) => this.#storeOf(name) === store));
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#storeOf(name).read(name, range);
  }

  has(name: string): Promise<boolean> {
    return this.#storeOf(name).has(name);
  }

  list(folder: string): AsyncIterable<StoredObject> {
    return this.#storeOf(folder).list(folder);
  }

  names(folder: string): Promise<string[]> {
    return this.#storeOf(folder).names(folder);
  }

  #storeOf(name: string): ObjectStore {
    return name.split('/', 1).join() === this.#folder ? this.#side : this.#main;
  }
}
