import createDebug from 'debug';
import { MAX_BATCH_BYTES, MAX_BATCHES, type Ingested, type Ingester, type Input } from '../dedup/ingester.js';
import type { Piece } from '../snapshot/piece.js';
import { ignore, Signal } from '../util/async.js';
import { KIB, MIB, totalLength } from '../util/bytes.js';
import { defined, describeError } from '../util/errors.js';
import { NO_NAME } from '../util/raw-name.js';
import type { Inode } from './inode.js';
import type { LiveTree } from './live-tree.js';
import { gatherRanges } from './loose-ranges.js';
import type { PreviousVersions } from './previous-versions.js';
import { MAX_STORED_BYTES, WriteBuffer } from './write-buffer.js';

const debug = createDebug('varve:absorb');

/** A writer that moves forward has its bytes chunked each time this many have gathered. So have small files. */
const STEP_BYTES = 2 * MIB;
/** A smaller change to an old file waits for the commit, so that a log file does not become tiny chunks. */
const MIN_BYTES_AT_CLOSE = 64 * KIB;
const MAX_OVERWRITTEN_SHARE = 1 / 4;
const MAX_GROUP_FILES = 1024;
const MAX_GROUP_WAIT_MS = 50;

/** What turns the absorber's bytes into pieces. */
export interface Intake extends Pick<Ingester, 'ingest'> {
  /** Called in the same turn as the pieces enter a file, so that one checkpoint saves all that follows from it. */
  notePlaced(ino: number, pieces: readonly Piece[]): void;
  /** The room that the next commit needs for what has been taken in, and for `looseBytes` that are yet to be. */
  roomToFinish(looseBytes: number): number;
}

/** The range that a forward-moving writer has written and that is not chunked yet. */
interface ForwardWrite {
  start: number;
  end: number;
  newBytes: number;
  isQueued: boolean;
}

/** A part of a file to chunk. `mayGrow` says that a writer will go on from `end`. */
interface FileRange {
  readonly file: Inode;
  readonly start: number;
  readonly end: number;
  readonly mayGrow: boolean;
}

/** Where a round has left off in a range. `isCut` says that it had no room for all. */
interface Progress {
  readonly next: number;
  readonly isCut: boolean;
}

/** Files with few loose bytes, which share one round and one promise. */
interface Group {
  readonly files: Inode[];
  bytes: number;
  readonly start: () => void;
  readonly done: Promise<void>;
  readonly ended: Promise<void>;
}

/**
 * Turns the loose bytes of live files into chunks, in the background. It never changes what a file holds,
 * and when it fails the bytes simply stay loose.
 */
export class Absorber {
  /** Fires whenever a round or a file is done. */
  readonly progress = new Signal();
  readonly #tree: LiveTree;
  readonly #intake: Intake;
  readonly #previous: PreviousVersions;

  readonly #forwardWrites = new Map<Inode, ForwardWrite>();
  /** The last task of each file that has any. The tasks of one file run in turn. */
  readonly #tasks = new Map<Inode, Promise<void>>();
  readonly #otherWork = new Set<Promise<unknown>>();
  readonly #buffer = new WriteBuffer();
  #group: Group | undefined;
  #roundsInFlight = 0;

  constructor(tree: LiveTree, intake: Intake, previous: PreviousVersions) {
    this.#tree = tree;
    this.#intake = intake;
    this.#previous = previous;
  }

  /** The memory taken by written bytes that are neither chunked nor spilled. */
  get bytesInMemory(): number {
    return this.#buffer.bytesInUse;
  }

  /** What the next commit needs, beside the room for storing the written bytes once. */
  get roomToFinish(): number {
    return this.#intake.roomToFinish(this.bytesInMemory);
  }

  get isBusy(): boolean {
    return this.#tasks.size > 0;
  }

  /** Writes to a file, and starts chunking when enough has gathered. */
  write(file: Inode, offset: number, data: Buffer): void {
    const movesBack = offset < (this.#forwardWrites.get(file)?.end ?? 0);
    if (movesBack && data.length >= MIN_BYTES_AT_CLOSE) this.#absorbOverwrites(file);
    for (let done = 0; done < data.length; done += MAX_STORED_BYTES) {
      const part = data.length > MAX_STORED_BYTES ? data.subarray(done, done + MAX_STORED_BYTES) : data;
      defined(file.content).write(offset + done, part, this.#buffer);
    }
    let forward = this.#forwardWrites.get(file);
    if (forward === undefined || movesBack) {
      forward = { start: offset, end: offset, newBytes: 0, isQueued: false };
      this.#forwardWrites.set(file, forward);
    }
    forward.end = offset + data.length;
    forward.newBytes += data.length;
    this.#follow(file, forward);
  }

  afterClose(file: Inode): void {
    this.#forwardWrites.delete(file);
    const { looseBytes, allocatedBytes } = defined(file.content).extents;
    const isWorthIt = looseBytes === allocatedBytes || looseBytes >= MIN_BYTES_AT_CLOSE || this.#tasks.has(file);
    if (looseBytes > 0 && isWorthIt && !file.isGone) void this.absorbFile(file);
  }

  /** Chunks all the bytes that are loose now. */
  absorbFile(file: Inode): Promise<void> {
    const { looseBytes } = defined(file.content).extents;
    if (looseBytes > STEP_BYTES || this.#tasks.has(file)) return this.#enqueue(file, () => this.#absorbAlone(file));
    const group = (this.#group ??= this.#newGroup());
    this.#addTask(file, group.ended);
    group.bytes += looseBytes;
    if (group.files.push(file) === MAX_GROUP_FILES || group.bytes >= STEP_BYTES) group.start();
    return group.done;
  }

  /** Resolves when the tasks that are queued now have ended. */
  async drain(): Promise<void> {
    this.#group?.start();
    await Promise.all(new Set([...this.#tasks.values(), ...this.#otherWork]));
  }

  /** For chunks that reach their files by another way. `drain` waits for them too. */
  noteOtherWork(work: Promise<unknown>): void {
    const ended: Promise<unknown> = work.catch(ignore).then(() => this.#otherWork.delete(ended));
    this.#otherWork.add(ended);
  }

  /**
   * For large blocks that are written in no order. In a new file they wait for their neighbours, and are spilled. In one
   * that is stored already, most will get none.
   */
  #absorbOverwrites(file: Inode): void {
    const { looseBytes, allocatedBytes } = defined(file.content).extents;
    const isDue = looseBytes >= MAX_BATCH_BYTES && looseBytes < MAX_OVERWRITTEN_SHARE * allocatedBytes;
    if (isDue && !this.#tasks.has(file)) void this.absorbFile(file);
  }

  #newGroup(): Group {
    const files: Inode[] = [];
    const isDue = new Signal();
    const done = isDue.next().then(async () => {
      const results = await this.#round(files.map((file) => ({ file, start: 0, end: Infinity, mayGrow: false })));
      for (const [position, file] of files.entries()) {
        if (results[position]?.isCut) await this.#absorbAlone(file);
      }
    });
    const start = (): void => {
      this.#group = undefined;
      clearTimeout(timer);
      isDue.notify();
    };
    const timer = setTimeout(start, MAX_GROUP_WAIT_MS);
    return { files, bytes: 0, start, done, ended: this.#endTaskAfter(done, files) };
  }

  async #absorbAlone(file: Inode): Promise<void> {
    const { size } = defined(file.content);
    for (let progress = { next: 0, isCut: true }; progress.isCut;) {
      progress = await this.#roundOf({ file, start: progress.next, end: size, mayGrow: false });
    }
  }

  async #roundOf(range: FileRange): Promise<Progress> {
    const [progress] = await this.#round([range]);
    return defined(progress);
  }

  #follow(file: Inode, forward: ForwardWrite): void {
    if (forward.isQueued || forward.newBytes < STEP_BYTES) return;
    forward.isQueued = true;
    void this.#enqueue(file, async () => {
      forward.newBytes = 0;
      try {
        const { next, isCut } = await this.#roundOf({ file, start: forward.start, end: forward.end, mayGrow: true });
        forward.start = next;
        if (isCut) forward.newBytes += STEP_BYTES;
      } finally {
        forward.isQueued = false;
      }
      this.#follow(file, forward);
    });
  }

  #enqueue(file: Inode, task: () => Promise<void>): Promise<void> {
    // Files that were written before this one are stored before it.
    this.#group?.start();
    const result = (this.#tasks.get(file) ?? Promise.resolve()).then(task);
    this.#addTask(file, this.#endTaskAfter(result, [file]));
    return result;
  }

  #addTask(file: Inode, ended: Promise<void>): void {
    file.taskCount++;
    this.#tree.inodes.updateResidence(file);
    this.#tasks.set(file, ended);
  }

  /** The result never rejects. */
  #endTaskAfter(task: Promise<void>, files: readonly Inode[]): Promise<void> {
    const ended: Promise<void> = task
      .catch((error) => debug('inode %d: %s', files[0]?.ino, describeError(error)))
      .then(() => {
        for (const file of files) {
          if (this.#tasks.get(file) === ended) this.#tasks.delete(file);
          file.taskCount--;
          this.#tree.inodes.updateResidence(file);
        }
        this.progress.notify();
      });
    return ended;
  }

  /** Chunks as many loose bytes of the ranges as one batch holds. Each is in another file. */
  async #round(ranges: readonly FileRange[]): Promise<Progress[]> {
    while (this.#roundsInFlight >= MAX_BATCHES) await this.progress.next();
    const inputs: Input[] = [];
    let room = MAX_BATCH_BYTES;
    const plans = ranges.map(({ file, start, end, mayGrow }) => {
      const { ranges: loose, isCut } = gatherRanges(defined(file.content), start, end, room);
      for (const part of loose) {
        const isFinal = part !== loose.at(-1) || !(isCut || (mayGrow && part.end === end));
        const origin = {
          name: file.lastName ?? NO_NAME,
          offset: part.start,
          previous: this.#previous.of(file, part.start, part.end),
        };
        inputs.push({ dataset: file.dataset, parts: part.parts, isFinal, origin });
        room -= part.end - part.start;
      }
      return { file, start, loose, isCut };
    });

    for (const { file } of plans) defined(file.content).beginChunking();
    this.#roundsInFlight++;
    try {
      const results = (await this.#intake.ingest(inputs)).values();
      return plans.map(({ file, start, loose, isCut }) => {
        const placed = loose.map((part) => ({ start: part.start, result: results.next().value as Ingested }));
        this.#place(file, placed);
        const last = placed.at(-1);
        return { next: last ? last.start + totalLength(last.result.pieces) : start, isCut };
      });
    } catch (error) {
      for (const { file } of plans) defined(file.content).endChunking([]);
      throw error;
    } finally {
      this.#roundsInFlight--;
      this.progress.notify();
    }
  }

  #place(file: Inode, placed: readonly { start: number; result: Ingested }[]): void {
    for (const { result } of placed) {
      this.#tree.countNewBytes(file.dataset, result.newBytes);
      this.#intake.notePlaced(file.ino, result.pieces);
    }
    // Its bytes stay the same, but a listing that was made meanwhile lacks these references.
    if (placed.length > 0) this.#tree.markChanged(file);
    defined(file.content).endChunking(placed.map(({ start, result }) => ({ start, pieces: result.pieces })));
  }
}
