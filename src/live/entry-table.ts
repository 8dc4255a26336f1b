import { LRUCache } from 'lru-cache';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import { defined } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import type { Inode } from './inode.js';

/** A directory up to this size is loaded whole, so that looking for a new name needs no query. */
const SMALL_DIRECTORY_ENTRIES = 4096;
const CACHED_ENTRIES = 200_000;

export function decodeEntryIno(value: Buffer): number {
  return new ByteReader(value).varint();
}

/** The names in the live directories. */
export class EntryTable {
  readonly #index: BufferedIndex;
  readonly #small = new LRUCache<number, Map<RawName, number>>({ maxSize: CACHED_ENTRIES });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  find(directory: Inode, name: RawName): number | undefined {
    const entries = this.#loadIfSmall(directory);
    if (entries) return entries.get(name);
    const value = this.#index.get(PREFIX.entriesOf(directory.ino), name);
    return value && decodeEntryIno(value);
  }

  findMany(directory: Inode, names: readonly RawName[]): (number | undefined)[] {
    const entries = this.#loadIfSmall(directory);
    if (entries) return names.map((name) => entries.get(name));
    return this.#index.getMany(PREFIX.entriesOf(directory.ino), names).map((value) => value && decodeEntryIno(value));
  }

  /** The names after `after`, in byte order. Fewer than `limit` means that there are no more. */
  namesAfter(directory: Inode, after: RawName, limit: number): RawName[] {
    const entries = this.#loadIfSmall(directory);
    if (entries) return [...entries.keys()].filter((name) => name > after).sort();
    return this.#index.scan(PREFIX.entriesOf(directory.ino), after, limit).map(([name]) => name as RawName);
  }

  /** Undefined in a large directory, where the search would take too long. */
  nameOf(directory: Inode, ino: number): RawName | undefined {
    for (const [name, own] of this.#loadIfSmall(directory) ?? []) {
      if (own === ino) return name;
    }
    return undefined;
  }

  *all(directory: number): Generator<[RawName, number]> {
    for (const [name, value] of scanAll(this.#index, PREFIX.entriesOf(directory))) {
      yield [name as RawName, decodeEntryIno(value)];
    }
  }

  put(directory: Inode, name: RawName, ino: number): void {
    this.#index.put(PREFIX.entriesOf(directory.ino), name, new ByteWriter(8).varint(ino).finish());
    const entries = this.#small.get(directory.ino)?.set(name, ino);
    if (entries && entries.size % 64 === 0) this.#cache(directory.ino, entries);
  }

  delete(directory: Inode, name: RawName): void {
    this.#index.delete(PREFIX.entriesOf(directory.ino), name);
    this.#small.get(directory.ino)?.delete(name);
  }

  #loadIfSmall(directory: Inode): Map<RawName, number> | undefined {
    let entries = this.#small.get(directory.ino);
    const { entryCount } = defined(directory.directory);
    if (entries === undefined && entryCount <= SMALL_DIRECTORY_ENTRIES) {
      entries = new Map(entryCount === 0 ? [] : this.all(directory.ino));
      this.#cache(directory.ino, entries);
    }
    return entries;
  }

  #cache(directory: number, entries: Map<RawName, number>): void {
    // The cache weighs a value only when it is new to it.
    this.#small.delete(directory);
    if (entries.size <= SMALL_DIRECTORY_ENTRIES) this.#small.set(directory, entries, { size: entries.size + 16 });
  }
}
