import { inBatches } from '../util/async.js';
import { KIB, MIB, totalLength } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import { firstIndexWhere } from '../util/search.js';
import { clipExtent, endOf, isRun, type Extent, type SpillId } from './extent.js';
import { Slab } from './write-buffer.js';

/** A file's extents are loaded and saved by ranges of this size. No extent crosses from one to the next. */
export const PAGE_BYTES = 8 * MIB;

/**
 * Small extents share a spill until it has this many bytes, since reading a row costs far more than its bytes do.
 * A spill stays while any of its extents does, so a larger one would keep more that has been overwritten.
 */
const SHARED_SPILL_BYTES = 64 * KIB;

const NO_SPILLS: readonly SpillId[] = [];

function spillsOf(extents: readonly Extent[]): readonly SpillId[] {
  const ids = extents.map(({ source }) => source).filter((source) => typeof source === 'number');
  return ids.length === 0 ? NO_SPILLS : [...new Set(ids)];
}

/** The extents of one range of a file, in order. What they leave out is a hole. */
export class ExtentPage {
  readonly number: number;
  allocatedBytes = 0;
  looseBytes = 0;
  isDirty = false;
  /** Undefined while they are in the index only. */
  extents: Extent[] | undefined;
  #savedSpills = NO_SPILLS;

  constructor(number: number, extents?: Extent[]) {
    this.number = number;
    this.extents = extents;
  }

  get start(): number {
    return this.number * PAGE_BYTES;
  }

  get end(): number {
    return this.start + PAGE_BYTES;
  }

  load(extents: Extent[]): void {
    this.extents = extents;
    this.#savedSpills = this.looseBytes > 0 ? spillsOf(extents) : NO_SPILLS;
  }

  /** The index of the first extent that reaches past an offset. */
  indexAfter(offset: number): number {
    return firstIndexWhere(defined(this.extents), (extent) => endOf(extent) > offset);
  }

  /** Empties a range, and puts `extent` into it if one is given. */
  replace(start: number, end: number, extent?: Extent): void {
    const extents = defined(this.extents);
    const first = this.indexAfter(start);
    const removed = extents.slice(
      first,
      firstIndexWhere(extents, ({ offset }) => offset >= end),
    );
    const [head, tail] = [removed[0], removed.at(-1)];
    const added: Extent[] = [];
    if (head && head.offset < start) added.push(clipExtent(head, 0, start));
    if (extent) added.push(extent);
    if (tail && endOf(tail) > end) added.push(clipExtent(tail, end, Infinity));

    if (removed.length === extents.length) this.extents = added.slice();
    else extents.splice(first, removed.length, ...added);
    // In this order, or a slab would be released between losing an extent and gaining its remainder.
    for (const come of added) this.#count(come, 1);
    for (const gone of removed) this.#count(gone, -1);
    this.isDirty = true;
  }

  /** Empties a page that has no spills, without loading it. */
  discard(): void {
    this.extents = [];
    this.allocatedBytes = 0;
    this.isDirty = true;
  }

  /** Moves the bytes in memory out through `spill`. Returns the earlier spills that nothing refers to any more. */
  prepareSave(spill: (bytes: Buffer) => SpillId): readonly SpillId[] {
    const before = this.#savedSpills;
    this.isDirty = false;
    this.#savedSpills = NO_SPILLS;
    if (this.looseBytes === 0) return before;
    const extents = [...defined(this.extents)];
    const inMemory = extents.flatMap(({ length, skip, source }, index) =>
      source instanceof Slab ? [{ index, length, skip, source }] : [],
    );
    for (const together of inBatches(inMemory, SHARED_SPILL_BYTES, ({ length }) => length)) {
      const bytes = Buffer.allocUnsafe(totalLength(together));
      let filled = 0;
      for (const { length, skip, source } of together)
        copyInto(bytes, (filled += length) - length, source.view(skip, length));
      const spillId = spill(bytes);
      filled = 0;
      for (const { index, length, source } of together) {
        extents[index] = { offset: defined(extents[index]).offset, length, skip: filled, source: spillId };
        filled += length;
        source.hold(-length);
      }
    }
    this.extents = extents;
    this.#savedSpills = spillsOf(extents);
    const kept = new Set(this.#savedSpills);
    return before.filter((id) => !kept.has(id));
  }

  #count(extent: Extent, sign: 1 | -1): void {
    this.allocatedBytes += sign * extent.length;
    if (!isRun(extent.source)) this.looseBytes += sign * extent.length;
    if (extent.source instanceof Slab) extent.source.hold(sign * extent.length);
  }
}
