import { nextData, readLinkAt, startWriteback, statAt, type FileStatus } from '../native/files.js';
import { isDirectory, isRegularFile, isSameTime, isSymlink, MAX_FILE_BYTES } from '../snapshot/metadata.js';
import { KIB, MIB } from '../util/bytes.js';
import { defined, describeError, errorCode } from '../util/errors.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';
import type { InventoryEntry, Stamp, Wanted } from './inventory.js';
import { ParcelWriter, type Item } from './parcel.js';
import { SourceFile } from './source-file.js';
import { clamped, FolderCursor, hasVanished, metadataOf } from './source-tree.js';
import { newTally, noteProblem, type Tally } from './tally.js';

/** A disk serves many requests at once much faster than one after another. */
const FILES_AHEAD = 32;
/** A smaller file is read whole. Looking for its holes would cost more, and the chunker finds them anyway. */
const MIN_SPARSE_BYTES = 64 * KIB;
const ATTEMPTS = { forSmall: 3, forLarge: 2, largeFromBytes: 64 * MIB, pauseMs: 20 };
/** A write within one tick of a file system's clock leaves the ctime as it is. FAT's tick is two seconds. */
const TICK_MS = { fine: 20, coarse: 2000 };
/**
 * A write through a memory mapping changes the ctime only if its page was clean. So a file that has changed lately is
 * written back before it is read, and any later write then shows.
 */
const MAX_DIRTY_MS = 120_000;
/** Samba and NFS servers hold leases, which the kernel takes back within 45 seconds. */
const LEASE = { attempts: 500, pauseMs: 100 };

interface Task {
  readonly folder: RawName;
  readonly entry: InventoryEntry;
  file: SourceFile | undefined;
}

type State = Pick<FileStatus, 'ctime' | 'ino' | 'mtime' | 'size'>;

function pause(durationMs: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs);
}

function statOf(file: SourceFile): FileStatus {
  const status = statAt(file.descriptor);
  if (!isRegularFile(status.mode)) throw new Error('something else took its place during the backup');
  if (status.size > MAX_FILE_BYTES) throw new Error('it is too large');
  return status;
}

function isSameState(first: State, second: State): boolean {
  return (
    first.ino === second.ino &&
    first.size === second.size &&
    isSameTime(first.mtime, second.mtime) &&
    isSameTime(first.ctime, second.ctime)
  );
}

function stampOf({ ino, ctime }: State, readFromMs: number): Stamp {
  const ageMs = readFromMs - (ctime.seconds * 1000 + ctime.nanoseconds / 1e6);
  const tickMs = ctime.nanoseconds % 1e7 === 0 ? TICK_MS.coarse : TICK_MS.fine;
  return { ino: Math.abs(ageMs) > tickMs ? ino : 0, ctime: clamped(ctime) };
}

function entryOf(status: FileStatus, size: number, stamp: Stamp, descriptor: number, name = NO_NAME): Item {
  const { mode, rdev } = status;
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
  /** How many files in a row were in the page cache. */
  #cachedStreak = 0;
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
    const added = wanted.flatMap(({ path, entries }) =>
      entries.map((entry) => ({ folder: path, entry, file: undefined })),
    );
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
    // An open folder keeps its disk from being unmounted, and would show it after that.
    if (this.waitingCount === 0) this.close();
    return { ...parcel.finish(), tally: this.#tally, doneBytes: this.#doneBytes };
  }

  close(): void {
    for (const task of this.#tasks.slice(this.#doneCount)) this.#closeFile(task);
    this.#cursor.close();
    this.#aheadCursor.close();
  }

  #add(item: Item): void {
    defined(this.#parcel).add(item);
  }

  /** Only while the files are not in the cache anyway. */
  #openAhead(): void {
    this.#openedCount = Math.max(this.#openedCount, this.#doneCount + 1);
    if (this.#cachedStreak >= FILES_AHEAD) return;
    for (const end = Math.min(this.#tasks.length, this.#doneCount + FILES_AHEAD); this.#openedCount < end;) {
      const task = defined(this.#tasks[this.#openedCount++]);
      const { name, mode, size, firstPath } = task.entry;
      if (!isRegularFile(mode) || size === 0 || firstPath !== NO_NAME) continue;
      try {
        (task.file = new SourceFile(this.#aheadCursor.enter(task.folder), name)).prefetch();
      } catch {
        // It is tried again in its turn.
      }
    }
  }

  #closeFile(task: Task): void {
    task.file?.close();
    task.file = undefined;
  }

  /** It yields when the parcel is full. */
  *#perform(task: Task): Generator<void> {
    const { folder, entry } = task;
    this.#add({ kind: 'at', folder, name: entry.name });
    if (entry.firstPath !== NO_NAME) return this.#add({ kind: 'link', firstPath: entry.firstPath, stamp: entry });
    try {
      const file = (task.file ??= this.#openIfFile(task));
      if (file) yield* this.#readUntilStill(task, file);
      this.#cachedStreak = file?.wasUncached ? 0 : this.#cachedStreak + 1;
    } catch (error) {
      if (hasVanished(error)) this.#tally.hasVanished = true;
      else noteProblem(this.#tally, joinNames(folder, entry.name), describeError(error));
      this.#add({ kind: 'at', folder, name: entry.name });
      this.#add({ kind: 'absent' });
    } finally {
      this.#closeFile(task);
    }
  }

  /** Anything else is done with here. */
  #openIfFile({ folder: path, entry: { name, mode } }: Task): SourceFile | undefined {
    const folder = this.#cursor.enter(path);
    for (let [attempt, isFile] = [1, isRegularFile(mode)]; ; attempt++) {
      const status = isFile ? undefined : statAt(folder, name);
      if (status && isDirectory(status.mode)) throw new Error('a folder took its place during the backup');
      if (status && !isRegularFile(status.mode))
        return void this.#add(entryOf(status, status.size, stampOf(status, Date.now()), folder, name));
      try {
        return new SourceFile(folder, name);
      } catch (error) {
        if (!['EAGAIN', 'ELOOP'].includes(errorCode(error) ?? '') || attempt === LEASE.attempts) throw error;
        isFile = false;
        if (errorCode(error) === 'EAGAIN') pause(LEASE.pauseMs);
      }
    }
  }

  *#readUntilStill({ folder, entry }: Task, file: SourceFile): Generator<void> {
    // For a small file the walk's look will do. If it has changed since, that only costs reading it again.
    const isGuess = isRegularFile(entry.mode) && entry.size < MIN_SPARSE_BYTES;
    let before: State = isGuess ? entry : statOf(file);
    for (let attempt = isGuess ? 0 : 1, isFirst = true; ; attempt++, isFirst = false) {
      const stamp = stampOf(before, Date.now());
      if (Math.abs(Date.now() - 1000 * before.ctime.seconds) < MAX_DIRTY_MS) startWriteback(file.descriptor);
      const size = yield* this.#read(file, before.size, isFirst);
      const after = statOf(file);
      const isStill = size === before.size && isSameState(before, after);
      if (isStill || attempt >= (size < ATTEMPTS.largeFromBytes ? ATTEMPTS.forSmall : ATTEMPTS.forLarge)) {
        const item = entryOf(after, size, isStill ? stamp : { ino: 0, ctime: stamp.ctime }, file.descriptor);
        if (!isStill)
          noteProblem(this.#tally, joinNames(folder, entry.name), 'it kept changing, so its copy may be torn');
        this.#tally.readFiles++;
        return this.#add(item);
      }
      this.#add({ kind: 'at', folder, name: entry.name });
      if (attempt > 0) pause(ATTEMPTS.pauseMs);
      before = statOf(file);
    }
  }

  /** Returns the size, which is less than expected if the file has ended early. */
  *#read(file: SourceFile, size: number, counts: boolean): Generator<void, number> {
    for (let position = 0; position < size;) {
      const data = size < MIN_SPARSE_BYTES ? { start: 0, end: size } : nextData(file.descriptor, position);
      const start = Math.min(size, data?.start ?? size);
      const end = Math.min(size, data?.end ?? size);
      if (counts) this.#doneBytes += start - position;
      for (position = start; position < end;) {
        if (defined(this.#parcel).isFull) yield;
        const { memory, dataEnd } = defined(this.#parcel);
        const wanted = Math.min(end - position, memory.length - dataEnd);
        const length = file.read(memory, dataEnd, wanted, position);
        this.#add({ kind: 'range', offset: position, length, isFinal: length < wanted || position + length === end });
        position += length;
        this.#tally.readBytes += length;
        if (counts) this.#doneBytes += length;
        if (length < wanted) return position;
      }
    }
    return size;
  }
}
