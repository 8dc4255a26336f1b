import type { BufferedIndex, IndexReader } from '../index/buffered-index.js';
import { numberKey, PREFIX } from '../index/keys.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { firstIndexWhere } from '../util/search.js';
import { ExtentPage, PAGE_BYTES } from './extent-page.js';
import { clipExtent, endOf, readExtents, writeExtents, type Extent, type SpillId } from './extent.js';
import { Slab } from './write-buffer.js';

const MAX_LOADED_PAGES = 64;

/** All the extents of one live file. The first page lies in the inode's row; the others load on demand. */
export class ExtentMap {
  allocatedBytes = 0;
  looseBytes = 0;
  readonly #ino: number;
  readonly #rows: IndexReader;
  #pages: ExtentPage[] = [];
  #lastSpillId = 0;
  #loadsSinceUnload = 0;

  constructor(ino: number, rows: IndexReader) {
    this.#ino = ino;
    this.#rows = rows;
  }

  /** How many objects the map keeps in memory once it is saved. */
  get weight(): number {
    return this.#pages.length + (this.#pages[0]?.extents?.length ?? 0);
  }

  /** The extents between two offsets, cut to fit. With `onlyLoosePages` it may leave out those that are not loose. */
  *between(start: number, end: number, onlyLoosePages = false): Generator<Extent, undefined> {
    if (start >= end) return;
    for (let pageIndex = this.#pageIndexAfter(start); ; pageIndex++) {
      const page = this.#pages[pageIndex];
      if (page === undefined || page.start >= end) return;
      if (onlyLoosePages && page.looseBytes === 0) continue;
      const extents = this.#load(page);
      for (let index = page.indexAfter(start); index < extents.length; index++) {
        const extent = defined(extents[index]);
        if (extent.offset >= end) return;
        yield clipExtent(extent, start, end);
      }
    }
  }

  /** Replaces whatever was at the extent's place. */
  put(extent: Extent): void {
    for (let start = extent.offset; start < endOf(extent);) {
      const page = this.#pageFor(start);
      const part = clipExtent(extent, start, page.end);
      this.#load(page);
      this.#recount(page, () => page.replace(part.offset, endOf(part), part));
      start = page.end;
    }
  }

  /** Makes a hole. */
  clear(start: number, end: number): void {
    if (start >= end) return;
    for (let index = this.#pageIndexAfter(start); ; index++) {
      const page = this.#pages[index];
      if (page === undefined || page.start >= end) return;
      if (start <= page.start && end >= page.end && page.looseBytes === 0) {
        this.#recount(page, () => page.discard());
      } else {
        this.#load(page);
        this.#recount(page, () => page.replace(start, end));
      }
    }
  }

  /** The bytes of an extent that is loose. They are valid only until the file next changes. Calls may share `spills`. */
  looseBytesOf({ source, skip, length }: Extent, spills?: Map<SpillId, Buffer>): Buffer {
    if (source instanceof Slab) return source.view(skip, length);
    const id = source as SpillId;
    const bytes = spills?.get(id) ?? this.#row(PREFIX.spilledBytes, id);
    spills?.set(id, bytes);
    if (skip + length > bytes.length) throw new DamageError(`spilled bytes of inode ${this.#ino} are cut short`);
    return bytes.subarray(skip, skip + length);
  }

  /** Writes the changed pages and the bytes in memory to the index. */
  save(index: BufferedIndex): void {
    const spill = (bytes: Buffer): SpillId => {
      index.put(PREFIX.spilledBytes, this.#key(++this.#lastSpillId), bytes);
      return this.#lastSpillId;
    };
    let hasEmptyPages = false;
    for (const page of this.#pages) {
      if (!page.isDirty) continue;
      for (const unused of page.prepareSave(spill)) index.delete(PREFIX.spilledBytes, this.#key(unused));
      hasEmptyPages ||= page.allocatedBytes === 0;
      if (page.number > 0) this.#savePage(index, page);
    }
    if (hasEmptyPages) this.#pages = this.#pages.filter((page) => page.allocatedBytes > 0);
    this.#unloadCleanPages();
  }

  /** The part that lies in the inode's row. Call `save` first. */
  encode(writer: ByteWriter): void {
    writer.varint(this.#lastSpillId).varint(this.#pages.length);
    for (const page of this.#pages) {
      writer.varint(page.number).varint(page.allocatedBytes).varint(page.looseBytes);
      if (page.number === 0) writeExtents(writer, defined(page.extents));
    }
  }

  decode(reader: ByteReader): void {
    this.#lastSpillId = reader.varint();
    this.#pages = reader.list(() => {
      const page = new ExtentPage(reader.varint());
      this.allocatedBytes += page.allocatedBytes = reader.varint();
      this.looseBytes += page.looseBytes = reader.varint();
      if (page.number === 0) page.load(readExtents(reader));
      return page;
    });
  }

  #savePage(index: BufferedIndex, page: ExtentPage): void {
    if (page.allocatedBytes === 0) return index.delete(PREFIX.extentPages, this.#key(page.number));
    const writer = new ByteWriter();
    writeExtents(writer, defined(page.extents));
    index.put(PREFIX.extentPages, this.#key(page.number), writer.finish());
  }

  #pageIndexAfter(offset: number): number {
    return firstIndexWhere(this.#pages, (page) => page.end > offset);
  }

  #pageFor(offset: number): ExtentPage {
    const index = this.#pageIndexAfter(offset);
    const found = this.#pages[index];
    if (found && found.start <= offset) return found;
    const page = new ExtentPage(Math.floor(offset / PAGE_BYTES), []);
    if (this.#pages.length === 0) this.#pages = [page];
    else this.#pages.splice(index, 0, page);
    return page;
  }

  #load(page: ExtentPage): Extent[] {
    if (page.extents) return page.extents;
    if (++this.#loadsSinceUnload > MAX_LOADED_PAGES) this.#unloadCleanPages();
    const extents = readExtents(new ByteReader(this.#row(PREFIX.extentPages, page.number)));
    page.load(extents);
    return extents;
  }

  #unloadCleanPages(): void {
    this.#loadsSinceUnload = 0;
    for (const page of this.#pages) {
      if (page.number > 0 && !page.isDirty) page.extents = undefined;
    }
  }

  #recount(page: ExtentPage, change: () => void): void {
    const { allocatedBytes, looseBytes } = page;
    change();
    this.allocatedBytes += page.allocatedBytes - allocatedBytes;
    this.looseBytes += page.looseBytes - looseBytes;
  }

  #key(number: number): string {
    return numberKey(this.#ino) + numberKey(number);
  }

  #row(prefix: string, number: number): Buffer {
    const [row] = this.#rows.getMany(prefix, [this.#key(number)]);
    if (row === undefined) throw new DamageError(`the index lacks part of inode ${this.#ino}`);
    return row;
  }
}
