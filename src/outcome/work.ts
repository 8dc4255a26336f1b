import type { Inode } from '../live/inode.js';
import type { Change } from '../vfs/observer.js';
import { finalNameOf } from './programs.js';

const FIRST_FILES = 8;
const MAX_REMEMBERED_NAMES = 1024;

/** Where a writer has been. Files and folders are inode numbers. */
export interface Trace {
  /** A sample of those that it wrote: the first few, then ever fewer. */
  readonly files: number[];
  lastFile?: { readonly ino: number; readonly name: string; isFinished: boolean };
  lastFolder?: number;
}

/** What one writer has done: enough to tell what it left half done, or whose work it has done again. */
export class Work {
  readonly trace: Trace = { files: [] };
  startedCount = 0;
  /** The final names of the first files that it started. */
  readonly startedNames = new Set<string>();
  /** Of the watched files: those that it has looked at, written to, and started anew. */
  readonly seen = new Set<number>();
  readonly written = new Set<number>();
  readonly started = new Set<number>();
  #fileCount = 0;

  noteChange(inode: Inode, change: Change, folder: number): void {
    const { trace } = this;
    const { ino } = inode;
    if (inode.content === undefined) return void (trace.lastFolder ??= folder);
    trace.lastFolder = folder;
    if (change === 'finished' && trace.lastFile?.ino === ino) trace.lastFile.isFinished = true;
    if (change !== 'started' && change !== 'written') return;

    const name = inode.lastName ?? '';
    if (trace.lastFile?.ino === ino) trace.lastFile.isFinished = false;
    else this.#moveOn(ino, name);
    if (inode.isWatched) this.written.add(ino);
    if (change !== 'started') return;
    if (inode.isWatched) this.started.add(ino);
    if (++this.startedCount <= MAX_REMEMBERED_NAMES) this.startedNames.add(finalNameOf(name) ?? name);
  }

  #moveOn(ino: number, name: string): void {
    const count = ++this.#fileCount;
    const isPowerOfTwo = (count & (count - 1)) === 0;
    if (count <= FIRST_FILES || isPowerOfTwo) this.trace.files.push(ino);
    this.trace.lastFile = { ino, name, isFinished: false };
  }
}
