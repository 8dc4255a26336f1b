import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { keyNumber, NUMBER_KEY_LENGTH, numberKey, PREFIX } from '../index/keys.js';
import { MIB } from '../util/bytes.js';
import { decodeInode, encodeInode, type Inode } from './inode.js';

const CACHE_BYTES = 48 * MIB;
const NO_VALUE = Buffer.alloc(0);

function memoryBytes(inode: Inode): number {
  let bytes = 700 + 150 * (inode.content?.extents.weight ?? 0) + 8 * inode.parents.length + inode.target.length;
  for (const value of inode.xattrs.values()) bytes += 200 + value.length;
  return Math.min(bytes, CACHE_BYTES);
}

/**
 * Loads and saves inodes, and sees to it that one number has one object. An inode stays in memory while it is
 * dirty, open, being chunked or watched. Any other may be dropped, so do not keep one across an `await`.
 */
export class InodeTable {
  /** `dirty`: an inode has got a change that is not saved. `watched`: one has started to be watched. */
  readonly events = new EventEmitter<{ dirty: []; watched: [ino: number] }>();
  readonly #index: BufferedIndex;
  readonly #resident = new Map<number, Inode>();
  readonly #cached = new LRUCache<number, Inode>({ maxSize: CACHE_BYTES, sizeCalculation: memoryBytes });
  #dirty: Inode[] = [];

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  get dirtyCount(): number {
    return this.#dirty.length;
  }

  find(ino: number): Inode | undefined {
    return this.#resident.get(ino) ?? this.#cached.get(ino) ?? this.#load(ino);
  }

  /**
   * For a listing, which would push all else out of the cache. Those that are not in memory are loaded with one
   * query, as copies that must not be changed.
   */
  peekMany(inos: readonly number[]): (Inode | undefined)[] {
    const inMemory = inos.map((ino) => this.#resident.get(ino) ?? this.#cached.peek(ino));
    const missing = inos.filter((_, position) => inMemory[position] === undefined);
    if (missing.length === 0) return inMemory;
    const rows = this.#index.getMany(PREFIX.inodes, missing.map(numberKey)).values();
    return inos.map((ino, position) => inMemory[position] ?? this.#decode(ino, rows.next().value));
  }

  /** Has the next checkpoint save the inode. This is also how a new one enters the table. */
  markDirty(inode: Inode): void {
    if (inode.isDirty) return;
    inode.isDirty = true;
    this.#dirty.push(inode);
    this.updateResidence(inode);
    this.events.emit('dirty');
  }

  /** Call it after changing `openCount` or `taskCount`. */
  updateResidence(inode: Inode): void {
    if (inode.isDirty || inode.openCount > 0 || inode.taskCount > 0 || inode.isWatched) {
      if (this.#resident.has(inode.ino)) return;
      this.#resident.set(inode.ino, inode);
      this.#cached.delete(inode.ino);
    } else if (this.#resident.delete(inode.ino)) {
      this.#cached.set(inode.ino, inode);
    }
  }

  setWatched(ino: number, isWatched: boolean): void {
    const inode = this.find(ino);
    if (inode === undefined || inode.isWatched === isWatched) return;
    inode.isWatched = isWatched;
    this.updateResidence(inode);
    if (isWatched) this.events.emit('watched', ino);
  }

  /** The files of a dataset that may have loose bytes. */
  *filesWithLooseBytes(dataset: number): Generator<number> {
    const unsaved = this.#dirty.filter((inode) => inode.dataset === dataset && inode.content?.extents.looseBytes);
    yield* unsaved.map((inode) => inode.ino);
    for (const [key] of scanAll(this.#index, PREFIX.filesWithLooseBytes)) {
      if (keyNumber(key) === dataset) yield keyNumber(key.slice(NUMBER_KEY_LENGTH));
    }
  }

  /** Removes the files that were unlinked but still open when the daemon last stopped. */
  dropOrphans(): void {
    for (const [key] of scanAll(this.#index, PREFIX.orphans)) {
      const orphan = this.find(keyNumber(key));
      if (orphan) this.markDirty(orphan);
    }
  }

  saveDirty(): void {
    let savedCount = 0;
    try {
      for (const inode of this.#dirty) {
        this.#save(inode);
        savedCount++;
        inode.isDirty = false;
        this.updateResidence(inode);
      }
    } finally {
      // Saving may read the index, which may fail.
      this.#dirty = this.#dirty.slice(savedCount);
    }
  }

  /**
   * Puts inodes that nobody is likely to look at into the index's buffer now, and lets go of their objects. The
   * garbage collector then never has to move them. Do not use them afterwards.
   */
  retire(inodes: readonly Inode[]): void {
    for (const inode of inodes) {
      if (!inode.isDirty || inode.openCount > 0 || inode.taskCount > 0 || inode.isWatched) continue;
      this.#save(inode);
      inode.isDirty = false;
      this.#resident.delete(inode.ino);
    }
    this.#dirty = this.#dirty.filter(({ isDirty }) => isDirty);
  }

  #save(inode: Inode): void {
    const key = numberKey(inode.ino);
    if (inode.isGone) inode.content?.truncate(0);
    inode.content?.extents.save(this.#index);
    if (!inode.isGone) this.#index.put(PREFIX.inodes, key, encodeInode(inode));
    else if (inode.hasRow) this.#index.delete(PREFIX.inodes, key);
    inode.hasRow = !inode.isGone;

    const isLoose = (inode.content?.extents.looseBytes ?? 0) > 0;
    if (isLoose !== inode.isListedAsLoose)
      this.#list(PREFIX.filesWithLooseBytes, numberKey(inode.dataset) + key, isLoose);
    inode.isListedAsLoose = isLoose;
    const isOrphan = inode.isUnlinked && !inode.isGone;
    if (isOrphan !== inode.isListedAsOrphan) this.#list(PREFIX.orphans, key, isOrphan);
    inode.isListedAsOrphan = isOrphan;
  }

  #list(prefix: string, key: string, isListed: boolean): void {
    if (isListed) this.#index.put(prefix, key, NO_VALUE);
    else this.#index.delete(prefix, key);
  }

  #decode(ino: number, row: Buffer | undefined): Inode | undefined {
    return row && decodeInode(ino, row, this.#index);
  }

  #load(ino: number): Inode | undefined {
    const inode = this.#decode(ino, this.#index.get(PREFIX.inodes, numberKey(ino)));
    if (inode) this.#cached.set(ino, inode);
    return inode;
  }
}
