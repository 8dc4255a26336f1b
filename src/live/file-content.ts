import { isSameRun, type Run } from '../container/run.js';
import { holePiece, slicePiece, type Piece } from '../snapshot/piece.js';
import { KIB } from '../util/bytes.js';
import { copyOf } from '../util/memory-pool.js';
import type { ExtentMap } from './extent-map.js';
import { endOf, isRun, type Extent, type Span, type SpillId } from './extent.js';
import type { WriteBuffer } from './write-buffer.js';

/** Small writes are joined to the bytes before them, so that a page holds a bounded number of extents. */
const SMALL_WRITE_BYTES = 4 * KIB;
const MAX_JOINED_BYTES = 16 * KIB;

/** A range of a file as a reader gets it: a reference, a hole, or the bytes themselves. */
export type FilePart = Piece | Buffer;

/** The bytes of a live file. Every change is complete when its method returns. */
export class FileContent {
  size = 0;
  readonly extents: ExtentMap;
  /** While chunking is under way, the ranges that have changed since it took its input. */
  #changedMeanwhile: Span[] | undefined;

  constructor(extents: ExtentMap) {
    this.extents = extents;
  }

  /** What lies from `start` to `end`, or to the end of the file. */
  *parts(start: number, end: number): Generator<FilePart, undefined> {
    const limit = Math.min(end, this.size);
    let position = start;
    const spills = new Map<SpillId, Buffer>();
    for (const extent of this.extents.between(start, limit)) {
      const { offset, length, skip, source } = extent;
      if (offset > position) yield holePiece(offset - position);
      yield isRun(source) ? { run: source, skip, length } : copyOf(this.extents.looseBytesOf(extent, spills));
      position = offset + length;
    }
    if (position < limit) yield holePiece(limit - position);
  }

  /** Copies `data` into `buffer`. */
  write(offset: number, data: Buffer, buffer: WriteBuffer): void {
    const before = data.length < SMALL_WRITE_BYTES ? this.#smallExtentBefore(offset) : undefined;
    const parts = before ? [this.extents.looseBytesOf(before), data] : [data];
    const { source, skip, length } = buffer.store(parts);
    this.extents.put({ offset: before?.offset ?? offset, length, skip, source });
    this.#noteChange(offset, offset + data.length);
    this.size = Math.max(this.size, offset + data.length);
  }

  /** Writes a reference or a hole. */
  writePiece(offset: number, piece: Piece): void {
    this.#place(offset, piece);
    this.#noteChange(offset, offset + piece.length);
    this.size = Math.max(this.size, offset + piece.length);
  }

  /** Points a range at another copy of its bytes, wherever it still refers to `old`. Returns whether any did. */
  relocate(offset: number, old: Piece & { run: Run }, copy: readonly Piece[]): boolean {
    const isUnchanged = ({ source, skip, offset: own }: Extent): boolean =>
      isRun(source) && isSameRun(source, old.run) && skip - own === old.skip - offset;
    const unchanged = [...this.extents.between(offset, offset + old.length)].filter(isUnchanged);
    let start = offset;
    for (const piece of copy) {
      for (const extent of unchanged) {
        const [from, to] = [Math.max(start, extent.offset), Math.min(start + piece.length, endOf(extent))];
        if (from < to) this.#place(from, slicePiece(piece, from - start, to - start));
      }
      start += piece.length;
    }
    return unchanged.length > 0;
  }

  truncate(size: number): void {
    if (size < this.size) {
      this.extents.clear(size, Infinity);
      this.#noteChange(size, Infinity);
    }
    this.size = size;
  }

  /** Call it when taking loose bytes to chunk, and `endChunking` afterwards. One at a time. */
  beginChunking(): void {
    this.#changedMeanwhile = [];
  }

  /** Puts chunks in the place of the loose bytes that they were made from, except where those have changed. */
  endChunking(results: readonly { readonly start: number; readonly pieces: readonly Piece[] }[]): void {
    const changed = (this.#changedMeanwhile ?? []).sort((first, second) => first.start - second.start);
    this.#changedMeanwhile = undefined;
    let next = 0;
    for (const { start, pieces } of results) {
      let offset = start;
      for (const piece of pieces) {
        const end = offset + piece.length;
        for (let from = offset; from < end;) {
          while ((changed[next]?.end ?? Infinity) <= from) next++;
          const skipped = changed[next];
          const to = Math.min(end, skipped?.start ?? end);
          if (from < to) this.#place(from, { run: piece.run, skip: piece.skip + from - offset, length: to - from });
          from = skipped && to < end ? skipped.end : end;
        }
        offset = end;
      }
    }
  }

  #place(offset: number, { run, skip, length }: Piece): void {
    if (run) this.extents.put({ offset, length, skip, source: run });
    else this.extents.clear(offset, offset + length);
  }

  #noteChange(start: number, end: number): void {
    const changes = this.#changedMeanwhile;
    if (changes?.at(-1)?.end === start) changes.push({ start: changes.pop()?.start ?? start, end });
    else changes?.push({ start, end });
  }

  #smallExtentBefore(offset: number): Extent | undefined {
    if (offset === 0 || this.extents.looseBytes === 0) return undefined;
    const last = [...this.extents.between(Math.max(0, offset - MAX_JOINED_BYTES), offset)].at(-1);
    return last && endOf(last) === offset && !isRun(last.source) && last.length < MAX_JOINED_BYTES ? last : undefined;
  }
}
