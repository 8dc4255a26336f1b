import createDebug from 'debug';
import type { FrameAddress } from '../container/frame.js';
import { isBefore, type Position } from '../snapshot/tree-walk.js';
import { ignore, TimeSlice } from '../util/async.js';
import { GIB, KIB, MIB } from '../util/bytes.js';
import { describeError } from '../util/errors.js';
import { AccessWindow } from './access-window.js';
import type { CacheControl, Read, ReadSource } from './cache-policy.js';

const debug = createDebug('varve:read');

/** Reads in order below this prove nothing: it is what a look at the head of a file costs. */
const MIN_STREAK_BYTES = 256 * KIB;
const MAX_STREAK_BYTES = 256 * MIB;
/** The window is this many times as long as the reader's streak, up to the three bounds. */
const WINDOW_PER_STREAK = 32;
const MAX_WINDOW_BYTES = 8 * GIB;
const MAX_WINDOW_STEPS = 65_536;
/** So that the pages walked for the window are still cached when the reader comes to them. */
const MAX_WINDOW_ENTRIES = 16_384;
/** Reads of one file come slightly out of order when several are in flight. */
const REORDER_BYTES = 2 * MIB;
/** Folders, links and empty files lie between two files without being read. */
const MAX_UNREAD_ENTRIES = 16;
const MAX_SKIP_BYTES = 16 * MIB;

/** One reader's way through a source, and the look-ahead that it has earned by reading in order. */
export class TrackedReader {
  readonly source: ReadSource;
  window = new AccessWindow();
  streakBytes = 0;
  planning: Promise<void> | undefined;
  readonly #cache: CacheControl;
  readonly #firstEntry: number;
  #last: Read;
  #walk: ReturnType<ReadSource['walk']> | undefined;
  #isWalkDone = false;
  /** The walk covers the entries before this one. */
  #walkEnd = 0;
  #walkedEntry = 0;
  #prefetchedBytes = 0;

  constructor(source: ReadSource, first: Read, cache: CacheControl) {
    this.source = source;
    this.#cache = cache;
    this.#firstEntry = first.entry;
    this.#last = first;
    this.streakBytes = source.isReadWhole ? MAX_STREAK_BYTES : 0;
  }

  /** The bytes that this reader would have skipped to make a read. Infinity if it cannot be this reader's. */
  skipTo(read: Read): number {
    const last = this.#last;
    const follows =
      read.entry === last.entry
        ? Math.abs(read.offset - last.offset - last.length) <= REORDER_BYTES
        : last.reachesEnd &&
          read.offset === 0 &&
          read.entry > last.entry &&
          read.entry <= last.entry + MAX_UNREAD_ENTRIES;
    if (follows) return 0;
    if (isBefore(read, last)) return Infinity;
    if (this.source.isReadWhole) return 0;
    const distance = this.window.distanceTo(read);
    return distance <= MAX_SKIP_BYTES ? distance + 1 : Infinity;
  }

  advance(read: Read, hasSkipped: boolean): void {
    // One who leaves files half read is soon taken for a sniffer. One who leaves files out is not.
    if (hasSkipped && !this.#last.reachesEnd) this.streakBytes /= 4;
    this.streakBytes = Math.min(MAX_STREAK_BYTES, this.streakBytes + read.length);
    this.#last = read;

    // A short window says little about what will be needed again, and skipped files may yet be read.
    const knowsEnough = this.source.isReadWhole || this.window.aheadBytes >= this.#cache.capacityBytes;
    this.window.advanceTo(read, knowsEnough && !hasSkipped ? this.#discard : ignore);
    if (this.planning === undefined && this.#isWindowShort(7 / 8)) {
      this.planning = this.#extendWindow().finally(() => {
        this.planning = undefined;
        this.prefetch();
      });
    }
    this.prefetch();
  }

  prefetch(): void {
    if (this.planning && this.window.aheadBytes < this.#cache.capacityBytes) return;
    const depth = Math.min(this.#cache.prefetchBytes, this.streakBytes - MIN_STREAK_BYTES);
    const end = this.window.passedBytes + depth;
    for (;;) {
      const step = this.window.stepFrom(this.#prefetchedBytes);
      if (step === undefined || step.startBytes >= end || !this.#cache.prefetch(step)) return;
      this.#prefetchedBytes = step.startBytes + 1;
    }
  }

  readonly #discard = (address: FrameAddress): void => this.#cache.discard(address);

  /** Whether the window is below a share of the length that it should have. */
  #isWindowShort(share: number): boolean {
    if (this.streakBytes < MIN_STREAK_BYTES) return false;
    if (this.#last.entry >= this.#walkEnd) return true;
    return (
      !this.#isWalkDone &&
      this.window.aheadBytes < share * Math.min(MAX_WINDOW_BYTES, WINDOW_PER_STREAK * this.streakBytes) &&
      this.window.stepCount < share * MAX_WINDOW_STEPS &&
      this.#walkedEntry - this.#last.entry < share * MAX_WINDOW_ENTRIES
    );
  }

  async #extendWindow(): Promise<void> {
    const slice = new TimeSlice();
    try {
      while (this.#isWindowShort(1)) {
        if (this.#last.entry >= this.#walkEnd) await this.#startWalk(this.#last);
        const batch = await this.#walk?.next();
        if (batch === undefined || batch.done) {
          this.#isWalkDone = true;
        } else {
          for (const piece of batch.value) this.window.append(piece);
          this.#walkedEntry = batch.value.at(-1)?.entry ?? this.#walkedEntry;
        }
        await slice.yieldIfSpent();
      }
    } catch (error) {
      // The reader meets the same failure when it gets there, and is told then.
      debug('the look-ahead ends: %s', describeError(error));
      this.#isWalkDone = true;
      this.#walkEnd = Math.max(this.#walkEnd, this.#last.entry + 1);
    }
    this.window.advanceTo(this.#last, ignore);
  }

  async #startWalk(from: Position): Promise<void> {
    this.#walkEnd = this.source.isReadWhole ? Infinity : await this.source.likelyEnd(this.#firstEntry, from.entry);
    this.#walk = this.source.walk(from, this.#walkEnd);
    this.#isWalkDone = false;
    this.#walkedEntry = from.entry;
    this.window = new AccessWindow();
    this.#prefetchedBytes = 0;
  }
}
