import type { Inode } from '../live/inode.js';
import type { Change } from '../vfs/observer.js';
import { finalNameOf } from './programs.js';

const FIRST_FILES = 8;
const MAX_REMEMBERED_NAMES = 1024;

/** Where a writer has been, and how much it did. Files and folders are inode numbers. */
export interface Trace {
  /** A sample of those that it wrote: the first few, then ever fewer. */
  readonly files: number[];
  lastFile?: { readonly ino: number; readonly name: string; isFinished: boolean };
  lastFolder?: number;
  /** Of the files that it started. */
  bytes: number;
  entries: number;
  /** It has overwritten or removed something that was there at the last snapshot. */
  isDestructive: boolean;
}

/** One change, as the vfs tells it. */
export interface Step {
  readonly inode: Inode;
  readonly change: Change;
  readonly folder: number;
  /** The inode was there at the last snapshot. */
  readonly isOld: boolean;
}

/** What one writer has done: enough to tell what it left half done, or whose work it has done again. */
export class Work {
  readonly trace: Trace = { files: [], bytes: 0, entries: 0, isDestructive: false };
  startedCount = 0;
  /** The final names of the first files that it started. */
  readonly startedNames = new Set<string>();
  /** Of the watched files: those that it has looked at, written to, and started anew. */
  readonly seen = new Set<number>();
  readonly written = new Set<number>();
  readonly started = new Set<number>();
  #fileCount = 0;
  #lastIno = 0;
  /** How much of the last file is in the trace's bytes. Undefined if that is an old file which it only adds to. */
  #countedBytes: number | undefined;

  note({ inode, change, folder, isOld }: Step): void {
    const { trace } = this;
    const { ino, content } = inode;
    if (ino !== this.#lastIno) trace.entries++;
    this.#lastIno = ino;
    if (content === undefined) return void (trace.lastFolder ??= folder);
    trace.lastFolder = folder;
    trace.isDestructive ||= isOld && (change === 'started' || change === 'overwritten' || inode.isUnlinked);
    if (change === 'finished' && trace.lastFile?.ino === ino) trace.lastFile.isFinished = true;
    if (change === 'finished' || change === 'other') return;

    const name = inode.lastName ?? '';
    if (trace.lastFile?.ino === ino) trace.lastFile.isFinished = false;
    else this.#moveOn(ino, name, isOld ? undefined : content.size);
    if (change === 'started') this.#countedBytes = 0;
    if (this.#countedBytes !== undefined) trace.bytes += Math.max(0, content.size - this.#countedBytes);
    if (this.#countedBytes !== undefined) this.#countedBytes = content.size;
    if (inode.isWatched) this.written.add(ino);
    if (change !== 'started') return;
    if (inode.isWatched) this.started.add(ino);
    if (++this.startedCount <= MAX_REMEMBERED_NAMES) this.startedNames.add(finalNameOf(name) ?? name);
  }

  #moveOn(ino: number, name: string, countedBytes: number | undefined): void {
    const count = ++this.#fileCount;
    const isPowerOfTwo = (count & (count - 1)) === 0;
    if (count <= FIRST_FILES || isPowerOfTwo) this.trace.files.push(ino);
    this.trace.lastFile = { ino, name, isFinished: false };
    this.#countedBytes = countedBytes;
  }
}
