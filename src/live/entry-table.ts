import { LRUCache } from 'lru-cache';
import type { BufferedIndex } from '../index/buffered-index.js';
import { PREFIX } from '../index/keys.js';
import { defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { firstIndexWhere } from '../util/search.js';
import { encodeEntryPage, entryPageKey, readEntryPage, type EntryPage, type PageStart } from './entry-page.js';
import type { Inode } from './inode.js';

const MAX_PAGE_ENTRIES = 512;
const CACHED_ENTRIES = 200_000;
const MAX_SEARCHED_PAGES = 8;

type CacheKey = number | string;

function cacheKey(directory: number, id: number): CacheKey {
  return id === 0 ? directory : `${directory}.${id}`;
}

function startsOf(directory: Inode): readonly PageStart[] {
  return defined(directory.directory).pages;
}

function startOf(directory: Inode, name: RawName): PageStart {
  const starts = startsOf(directory);
  return defined(starts[starts.length === 1 ? 0 : firstIndexWhere(starts, ({ first }) => first > name) - 1]);
}

/** The names in the live directories. Whoever changes them marks the directory's inode dirty. */
export class EntryTable {
  /** About how many names the changed pages hold. */
  unsavedCount = 0;
  readonly #index: BufferedIndex;
  readonly #clean = new LRUCache<CacheKey, EntryPage>({
    maxSize: CACHED_ENTRIES,
    sizeCalculation: (page) => page.size + 16,
  });
  readonly #dirty = new Map<CacheKey, { rowKey: string; page: EntryPage }>();

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  find(directory: Inode, name: RawName): number | undefined {
    return this.#page(directory, startOf(directory, name).id).get(name);
  }

  /** The names after `after`, in byte order. Fewer than `limit` means that there are no more. */
  namesAfter(directory: Inode, after: RawName, limit: number): RawName[] {
    const starts = startsOf(directory);
    const names: RawName[] = [];
    for (const { id } of starts.slice(starts.indexOf(startOf(directory, after)))) {
      names.push(...[...this.#page(directory, id).keys()].filter((name) => name > after).sort());
      if (names.length >= limit) break;
    }
    return names;
  }

  /** Undefined in a large directory, where the search would take too long. */
  nameOf(directory: Inode, ino: number): RawName | undefined {
    if (startsOf(directory).length > MAX_SEARCHED_PAGES) return undefined;
    for (const [name, own] of this.all(directory)) {
      if (own === ino) return name;
    }
    return undefined;
  }

  *all(directory: Inode): Generator<[RawName, number]> {
    for (const { id } of startsOf(directory)) yield* this.#page(directory, id);
  }

  put(directory: Inode, name: RawName, ino: number): void {
    const start = startOf(directory, name);
    const page = this.#pageToChange(directory, start.id).set(name, ino);
    if (page.size > MAX_PAGE_ENTRIES) this.#split(directory, start, page);
  }

  delete(directory: Inode, name: RawName): void {
    const start = startOf(directory, name);
    const page = this.#pageToChange(directory, start.id);
    page.delete(name);
    if (page.size > 0 || start.id === 0) return;
    defined(directory.directory).pages = startsOf(directory).filter((other) => other !== start);
  }

  saveDirty(): void {
    for (const [key, { rowKey, page }] of this.#dirty) {
      if (page.size > 0) this.#index.put(PREFIX.entryPages, rowKey, encodeEntryPage(page));
      else this.#index.delete(PREFIX.entryPages, rowKey);
      this.#clean.set(key, page);
    }
    this.#dirty.clear();
    this.unsavedCount = 0;
  }

  #split(directory: Inode, start: PageStart, page: EntryPage): void {
    const starts = startsOf(directory);
    const moved = [...page.keys()].sort().slice(MAX_PAGE_ENTRIES / 2);
    const id = 1 + starts.reduce((highest, other) => Math.max(highest, other.id), 0);
    const upper = this.#pageToChange(directory, id);
    for (const name of moved) {
      upper.set(name, defined(page.get(name)));
      page.delete(name);
    }
    defined(directory.directory).pages = starts.toSpliced(starts.indexOf(start) + 1, 0, {
      first: defined(moved[0]),
      id,
    });
  }

  #page(directory: Inode, id: number): EntryPage {
    const key = cacheKey(directory.ino, id);
    let page = this.#dirty.get(key)?.page ?? this.#clean.get(key);
    if (page === undefined) {
      const isEmpty = defined(directory.directory).entryCount === 0;
      page = new Map(isEmpty ? [] : readEntryPage(this.#index, directory.ino, id));
      this.#clean.set(key, page);
    }
    return page;
  }

  #pageToChange(directory: Inode, id: number): EntryPage {
    const key = cacheKey(directory.ino, id);
    const page = this.#page(directory, id);
    if (!this.#dirty.has(key)) {
      this.#clean.delete(key);
      this.#dirty.set(key, { rowKey: entryPageKey(directory.ino, id), page });
      this.unsavedCount += page.size;
    }
    return page;
  }
}
