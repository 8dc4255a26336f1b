import { closeSync, readSync } from 'node:fs';
import {
  dropFromCache,
  isUncached,
  nextData,
  openAt,
  readAhead,
  readLinkAt,
  statAt,
  type FileStatus,
} from '../native/files.js';
import { isDirectory, isRegularFile, isSameTime, isSymlink, MAX_FILE_BYTES } from '../snapshot/metadata.js';
import { KIB, MIB } from '../util/bytes.js';
import { defined, describeError, errorCode } from '../util/errors.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';
import type { InventoryEntry, Stamp, Wanted } from './inventory.js';
import { ParcelWriter, type Item } from './parcel.js';
import { clamped, FolderCursor, hasVanished, metadataOf } from './source-files.js';
import { newTally, noteProblem, type Tally } from './tally.js';

/** A disk serves many requests at once much faster than one after another. */
const AHEAD = { files: 32, bytesOfEach: 512 * KIB };
/** A smaller file is read whole. Looking for its holes would cost more, and the chunker finds them anyway. */
const MIN_SPARSE_BYTES = 64 * KIB;
const ATTEMPTS = { forSmall: 4, forLarge: 2, largeFromBytes: 64 * MIB, pauseMs: 20 };
/** A write within one tick of a file system's clock leaves the ctime as it is. FAT's tick is two seconds. */
const TICK_MS = { fine: 20, coarse: 2000 };
/** Samba and NFS servers hold leases, which the kernel takes back within 45 seconds. */
const LEASE = { attempts: 500, pauseMs: 100 };

interface Task {
  readonly folder: RawName;
  readonly entry: InventoryEntry;
  file?: OpenFile | undefined;
}

interface OpenFile {
  readonly descriptor: number;
  /** From here on its pages were not in the cache, and are taken out again after they are read. */
  uncachedFrom: number;
}

function pause(durationMs: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs);
}

function isSameState(first: FileStatus, second: FileStatus): boolean {
  return first.size === second.size && isSameTime(first.mtime, second.mtime) && isSameTime(first.ctime, second.ctime);
}

/** Take it before the file is read. */
function stampOf({ ino, ctime }: FileStatus): Stamp {
  const ageMs = Date.now() - (ctime.seconds * 1000 + ctime.nanoseconds / 1e6);
  const tickMs = ctime.nanoseconds % 1e7 === 0 ? TICK_MS.coarse : TICK_MS.fine;
  return { ino: Math.abs(ageMs) > tickMs ? ino : 0, ctime: clamped(ctime) };
}

function entryOf(status: FileStatus, stamp: Stamp, descriptor: number, name = NO_NAME): Item {
  const { mode, rdev, size } = status;
  const target = isSymlink(mode) ? readLinkAt(descriptor, name) : NO_NAME;
  return { kind: 'entry', metadata: metadataOf(status, descriptor, name), stamp, size, rdev, target };
}

/** Reads what a receiver wants into parcels, in order. It blocks. */
export class FileReader {
  readonly #cursor: FolderCursor;
  readonly #aheadCursor: FolderCursor;
  #tasks: Task[] = [];
  #doneCount = 0;
  #openedCount = 0;
  /** The task that has filled the last parcel, and goes on in the next. */
  #unfinished: Generator<void> | undefined;
  #parcel: ParcelWriter | undefined;
  #tally = newTally();
  #doneBytes = 0;

  constructor(top: number) {
    this.#cursor = new FolderCursor(top);
    this.#aheadCursor = new FolderCursor(top);
  }

  get waitingCount(): number {
    return this.#tasks.length - this.#doneCount;
  }

  enqueue(wanted: readonly Wanted[]): void {
    if (wanted.length === 0) return;
    const added = wanted.flatMap(({ path, entries }) => entries.map((entry) => ({ folder: path, entry })));
    this.#tasks = this.#tasks.slice(this.#doneCount).concat(added);
    this.#openedCount -= this.#doneCount;
    this.#doneCount = 0;
  }

  /** `doneBytes` is for the progress: it counts holes too, and nothing twice. */
  fill(memory: Buffer): { items: Buffer; dataEnd: number; tally: Tally; doneBytes: number } {
    const parcel = (this.#parcel = new ParcelWriter(memory));
    [this.#tally, this.#doneBytes] = [newTally(), 0];
    for (let task = this.#tasks[this.#doneCount]; task; task = this.#tasks[++this.#doneCount]) {
      this.#openAhead();
      if (this.#unfinished === undefined && parcel.shouldEndBefore(task.entry.size)) break;
      if (!(this.#unfinished ??= this.#perform(task)).next().done) break;
      this.#unfinished = undefined;
    }
    const tally = { ...this.#tally, hasLostFolder: this.#cursor.hasMissedFolder };
    return { ...parcel.finish(), tally, doneBytes: this.#doneBytes };
  }

  close(): void {
    for (const task of this.#tasks) this.#closeFile(task);
    this.#cursor.close();
    this.#aheadCursor.close();
  }

  #add(item: Item): void {
    defined(this.#parcel).add(item);
  }

  #openAhead(): void {
    for (const end = Math.min(this.#tasks.length, this.#doneCount + AHEAD.files); this.#openedCount < end;) {
      const task = defined(this.#tasks[this.#openedCount++]);
      try {
        if (isRegularFile(task.entry.mode) && task.entry.firstPath === NO_NAME) this.#open(task, this.#aheadCursor);
      } catch {
        // It is tried again in its turn.
      }
    }
  }

  #open(task: Task, cursor: FolderCursor): OpenFile {
    const descriptor = openAt(cursor.enter(task.folder), task.entry.name, 'file');
    const isCold = task.entry.size > 0 && isUncached(descriptor, 0);
    if (isCold) readAhead(descriptor, 0, AHEAD.bytesOfEach);
    return (task.file = { descriptor, uncachedFrom: isCold ? 0 : Infinity });
  }

  #closeFile(task: Task): void {
    if (task.file) closeSync(task.file.descriptor);
    task.file = undefined;
  }

  /** It yields when the parcel is full. */
  *#perform(task: Task): Generator<void> {
    const { folder, entry } = task;
    this.#add({ kind: 'at', folder, name: entry.name });
    if (entry.firstPath !== NO_NAME) return this.#add({ kind: 'link', firstPath: entry.firstPath, stamp: entry });
    try {
      const file = task.file ?? this.#openIfFile(task);
      if (file) yield* this.#readUntilStill(task, file);
    } catch (error) {
      if (!hasVanished(error)) noteProblem(this.#tally, joinNames(folder, entry.name), describeError(error));
      this.#add({ kind: 'at', folder, name: entry.name });
      this.#add({ kind: 'absent' });
    } finally {
      this.#closeFile(task);
    }
  }

  /** Anything else is done with here. */
  #openIfFile(task: Task): OpenFile | undefined {
    const folder = this.#cursor.enter(task.folder);
    const status = statAt(folder, task.entry.name);
    if (isDirectory(status.mode)) throw new Error('a folder took its place during the backup');
    if (!isRegularFile(status.mode)) return void this.#add(entryOf(status, stampOf(status), folder, task.entry.name));
    for (let attempt = 1; ; attempt++, pause(LEASE.pauseMs)) {
      try {
        return this.#open(task, this.#cursor);
      } catch (error) {
        if (errorCode(error) !== 'EAGAIN' || attempt === LEASE.attempts) throw error;
      }
    }
  }

  *#readUntilStill({ folder, entry: { name } }: Task, file: OpenFile): Generator<void> {
    for (let attempt = 1; ; attempt++, pause(ATTEMPTS.pauseMs)) {
      const before = statAt(file.descriptor);
      if (!isRegularFile(before.mode)) throw new Error('something else took its place during the backup');
      if (before.size > MAX_FILE_BYTES) throw new Error('it is too large');
      const stamp = stampOf(before);
      const size = yield* this.#read(file, before.size, attempt === 1);
      const item = entryOf({ ...before, size }, stamp, file.descriptor);
      const isStill = size === before.size && isSameState(before, statAt(file.descriptor));
      if (isStill || attempt >= (size < ATTEMPTS.largeFromBytes ? ATTEMPTS.forSmall : ATTEMPTS.forLarge)) {
        if (!isStill) noteProblem(this.#tally, joinNames(folder, name), 'it kept changing, so its copy may be torn');
        this.#tally.readFiles++;
        return this.#add(isStill || item.kind !== 'entry' ? item : { ...item, stamp: { ...stamp, ino: 0 } });
      }
      this.#add({ kind: 'at', folder, name });
    }
  }

  /** Returns the size, which is less than expected if the file has ended early. */
  *#read(file: OpenFile, size: number, counts: boolean): Generator<void, number> {
    for (let position = 0; position < size;) {
      const data = size < MIN_SPARSE_BYTES ? { start: 0, end: size } : nextData(file.descriptor, position);
      const [start, end] = [Math.min(size, data?.start ?? size), Math.min(size, data?.end ?? size)];
      if (counts) this.#doneBytes += start - position;
      for (position = start; position < end;) {
        if (defined(this.#parcel).isFull) yield;
        const room = defined(this.#parcel).room(end - position);
        const length = this.#readInto(room, file, position);
        const isShort = length < room.length;
        this.#add({ kind: 'range', offset: position, length, isFinal: isShort || position + length === end });
        position += length;
        this.#tally.readBytes += length;
        if (counts) this.#doneBytes += length;
        if (isShort) return position;
      }
    }
    return size;
  }

  #readInto(room: Buffer, file: OpenFile, position: number): number {
    const { descriptor } = file;
    if (position > 0 && position < file.uncachedFrom && isUncached(descriptor, position)) file.uncachedFrom = position;
    let filled = 0;
    for (let length = -1; length !== 0 && filled < room.length; filled += length) {
      length = readSync(descriptor, room, filled, room.length - filled, position + filled);
    }
    // From further back, since the kernel keeps a group of pages that reaches past the range.
    const from = Math.max(file.uncachedFrom, position - 4 * MIB);
    dropFromCache(descriptor, from, position + filled - from);
    return filled;
  }
}
