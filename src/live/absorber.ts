import createDebug from 'debug';
import { MAX_SEGMENT_BYTES, type Ingester } from '../ingest/ingester.js';
import { isInLog, type Piece } from '../snapshot/piece.js';
import { ignore, Signal } from '../support/async.js';
import { KIB, MIB, totalLength } from '../support/bytes.js';
import { defined, describeError } from '../support/errors.js';
import { NO_NAME } from '../support/raw-name.js';
import { isRun } from './extent.js';
import type { FileContent } from './file-content.js';
import type { Inode } from './inode.js';
import type { LiveTree } from './live-tree.js';
import type { LoggedFiles } from './logged-files.js';
import type { PreviousVersions } from './previous-versions.js';
import { MAX_STORED_BYTES, WriteBuffer } from './write-buffer.js';

const debug = createDebug('varve:absorb');

/** A writer that moves forward has its bytes chunked each time this many have gathered. */
const STREAM_STEP_BYTES = 2 * MIB;
/** A smaller change to an old file waits for the commit, so that a log file does not become tiny chunks. */
const MIN_BYTES_AT_CLOSE = 64 * KIB;
const MAX_SEGMENTS_PER_ROUND = 1024;
const MAX_BYTES_IN_FLIGHT = 48 * MIB;

/** The stretch that a forward-moving writer has written and that is not chunked yet. */
interface Stream {
  start: number;
  end: number;
  newBytes: number;
  isQueued: boolean;
}

/** Loose bytes that lie next to each other in a file. */
interface LooseSegment {
  readonly start: number;
  end: number;
  readonly parts: Buffer[];
}

/** The loose bytes from `start`, as far as one round takes them. `isCut` says that more follow before `end`. */
function gatherSegments(
  content: FileContent,
  start: number,
  end: number,
): { segments: LooseSegment[]; isCut: boolean } {
  const segments: LooseSegment[] = [];
  let room = MAX_SEGMENT_BYTES;

  for (const extent of content.extents.between(start, end, true)) {
    if (isRun(extent.source)) continue;
    let segment = segments.at(-1);
    if (segment?.end !== extent.offset) {
      if (segments.length === MAX_SEGMENTS_PER_ROUND) return { segments, isCut: true };
      segment = { start: extent.offset, end: extent.offset, parts: [] };
      segments.push(segment);
    }
    const bytes = content.extents.looseBytesOf(extent).subarray(0, room);
    segment.parts.push(bytes);
    segment.end += bytes.length;
    room -= bytes.length;

    if (room === 0) return { segments, isCut: true };
  }
  return { segments, isCut: false };
}

/**
 * Turns the loose bytes of live files into chunks, in the background. It never changes what a file holds,
 * and when it fails the bytes simply stay loose.
 */
export class Absorber {
  /** Fires whenever a round or a file is done. */
  readonly progress = new Signal();
  readonly #tree: LiveTree;
  readonly #ingester: Ingester;
  readonly #previous: PreviousVersions;
  readonly #streams = new Map<Inode, Stream>();
  /** The last task of each file that has any. The tasks of one file run in turn. */
  readonly #tasks = new Map<Inode, Promise<void>>();
  readonly #buffer = new WriteBuffer();
  #bytesInFlight = 0;

  readonly #loggedFiles: LoggedFiles;

  constructor(tree: LiveTree, ingester: Ingester, previous: PreviousVersions, loggedFiles: LoggedFiles) {
    this.#loggedFiles = loggedFiles;
    this.#previous = previous;
    this.#tree = tree;
    this.#ingester = ingester;
  }

  /** The memory taken by written bytes that are neither chunked nor spilled. */
  get bytesInMemory(): number {
    return this.#buffer.bytesInUse;
  }

  /** What is in the log of deferred dedup, or may be about to go there, and so needs its room twice. */
  get deferredBytes(): number {
    const logged = this.#loggedFiles.bytes.value;
    return logged > 0 ? logged + this.bytesInMemory : 0;
  }

  get isBusy(): boolean {
    return this.#tasks.size > 0;
  }

  /** Writes to a file, and starts chunking when enough has gathered. */
  write(file: Inode, offset: number, data: Buffer): void {
    for (let done = 0; done < data.length; done += MAX_STORED_BYTES) {
      defined(file.content).write(offset + done, data.subarray(done, done + MAX_STORED_BYTES), this.#buffer);
    }
    let stream = this.#streams.get(file);
    if (stream === undefined || offset < stream.end) {
      stream = { start: offset, end: offset, newBytes: 0, isQueued: false };
      this.#streams.set(file, stream);
    }
    stream.end = offset + data.length;
    stream.newBytes += data.length;
    this.#follow(file, stream);
  }

  afterClose(file: Inode): void {
    this.#streams.delete(file);
    const { looseBytes, allocatedBytes } = defined(file.content).extents;
    const isWorthIt = looseBytes === allocatedBytes || looseBytes >= MIN_BYTES_AT_CLOSE || this.#tasks.has(file);
    if (looseBytes > 0 && isWorthIt && !file.isGone) void this.absorbFile(file);
  }

  /** Chunks all the bytes that are loose now. */
  absorbFile(file: Inode): Promise<void> {
    return this.#enqueue(file, async () => {
      const { size } = defined(file.content);
      for (let next = 0, isCut = true; isCut;) ({ next, isCut } = await this.#round(file, next, size, false));
    });
  }

  /** Resolves when the tasks that are queued now have ended. */
  async drain(): Promise<void> {
    const tasks = Promise.all(this.#tasks.values());
    // The newest tasks put their bytes into the ingester's batch in a microtask.
    await new Promise((resolve) => setImmediate(resolve));
    this.#ingester.send();
    await tasks;
  }

  #follow(file: Inode, stream: Stream): void {
    if (stream.isQueued || stream.newBytes < STREAM_STEP_BYTES) return;
    stream.isQueued = true;
    void this.#enqueue(file, async () => {
      stream.newBytes = 0;
      try {
        const { next, isCut } = await this.#round(file, stream.start, stream.end, true);
        stream.start = next;
        if (isCut) stream.newBytes += STREAM_STEP_BYTES;
      } finally {
        stream.isQueued = false;
      }
      this.#follow(file, stream);
    });
  }

  #enqueue(file: Inode, task: () => Promise<void>): Promise<void> {
    file.pins++;
    this.#tree.inodes.updateHold(file);
    const result = (this.#tasks.get(file) ?? Promise.resolve()).then(task);
    const ended = result
      .then(ignore, (error) => debug('inode %d: %s', file.ino, describeError(error)))
      .then(() => {
        if (this.#tasks.get(file) === ended) this.#tasks.delete(file);
        file.pins--;
        this.#tree.inodes.updateHold(file);
        this.progress.notify();
      });
    this.#tasks.set(file, ended);
    return result;
  }

  /** Chunks the first loose bytes between two offsets. `mayGrow` says that a writer will go on from `end`. */
  async #round(file: Inode, start: number, end: number, mayGrow: boolean): Promise<{ next: number; isCut: boolean }> {
    while (this.#bytesInFlight > MAX_BYTES_IN_FLIGHT) await this.progress.next();
    const content = defined(file.content);
    const { segments, isCut } = gatherSegments(content, start, end);
    const last = segments.at(-1);
    if (last === undefined) return { next: end, isCut };

    const isLastOpen = isCut || (mayGrow && last.end === end);
    const bytes = totalLength(segments.flatMap(({ parts }) => parts));
    content.beginChunking();
    this.#bytesInFlight += bytes;
    let results: { start: number; pieces: readonly Piece[]; newBytes: number }[] = [];
    try {
      const ingesting = segments.map(async (segment) => {
        const isFinal = segment !== last || !isLastOpen;
        const origin = {
          name: file.lastName ?? NO_NAME,
          offset: segment.start,
          previous: this.#previous.of(file, segment.start, segment.end),
        };
        return {
          start: segment.start,
          ...(await this.#ingester.ingest(file.dataset, segment.parts, isFinal, origin)),
        };
      });
      if (isCut) this.#ingester.send();
      results = await Promise.all(ingesting);
    } finally {
      content.endChunking(results);
      this.#bytesInFlight -= bytes;
      this.progress.notify();
    }
    // Its bytes are the same, but a listing that was made meanwhile lacks these references.
    this.#tree.markChanged(file);
    for (const { pieces, newBytes } of results) {
      this.#tree.countNewBytes(file.dataset, newBytes);
      if (pieces.some(isInLog)) this.#loggedFiles.note(file.ino, totalLength(pieces.filter(isInLog)));
    }
    const next = last.start + totalLength(defined(results.at(-1)).pieces);

    return { next, isCut };
  }
}
