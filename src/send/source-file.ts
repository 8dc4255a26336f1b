import { closeFile, dropFromCache, isUncachedAt, openAt, readAhead, readAt, readCachedAt } from '../native/files.js';
import { KIB, MIB } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';

const READ_AHEAD_BYTES = 512 * KIB;
/** A shorter read is not worth a system call of its own to ask what is cached. */
const MIN_PROBED_BYTES = 64 * KIB;
/** The kernel keeps a group of pages that reaches past the range to be dropped. */
const MAX_PAGE_GROUP_BYTES = 4 * MIB;

/** An open file of the source. What it brings into the page cache it takes out again, and what was there stays. */
export class SourceFile {
  readonly descriptor: number;
  #uncachedFrom = Infinity;

  constructor(folder: number, name: RawName) {
    this.descriptor = openAt(folder, name, 'file');
  }

  get wasUncached(): boolean {
    return this.#uncachedFrom < Infinity;
  }

  /** Has the disk start on it, if it is needed. */
  prefetch(): void {
    if (!isUncachedAt(this.descriptor, 0)) return;
    this.#uncachedFrom = 0;
    readAhead(this.descriptor, 0, READ_AHEAD_BYTES);
  }

  /** Returns how much it has read, which is less only at the end of the file. */
  read(into: Buffer, start: number, length: number, offset: number): number {
    if (offset < this.#uncachedFrom && length >= MIN_PROBED_BYTES && isUncachedAt(this.descriptor, offset))
      this.#uncachedFrom = offset;
    const cached = offset < this.#uncachedFrom ? readCachedAt(this.descriptor, into, start, length, offset) : undefined;
    if (cached === length) return length;
    if (cached !== undefined) this.#uncachedFrom = offset + cached;
    let filled = cached ?? 0;
    for (let count = -1; count !== 0 && filled < length; filled += count)
      count = readAt(this.descriptor, into, start + filled, length - filled, offset + filled);
    const from = Math.max(this.#uncachedFrom, offset - MAX_PAGE_GROUP_BYTES);
    dropFromCache(this.descriptor, from, offset + filled - from);
    return filled;
  }

  close(): void {
    // The kernel may have read ahead, into a hole or of a file that is given up.
    if (this.wasUncached) dropFromCache(this.descriptor, this.#uncachedFrom, Number.MAX_SAFE_INTEGER);
    closeFile(this.descriptor);
  }
}
