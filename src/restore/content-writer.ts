import { withFrameAddress } from '../container/container.js';
import { locateRun } from '../container/frame-chunks.js';
import { addressOf, frameKey } from '../container/frame.js';
import type { Run } from '../container/run.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { holePiece, slicePiece, type Piece } from '../snapshot/piece.js';
import { inBatches } from '../util/async.js';
import { KIB, MIB, totalLength } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { appendTo } from '../util/maps.js';
import type { Job, JobResult } from './worker.js';
import { JOB_BYTES, type WriteQueue } from './write-queue.js';

const PORTION_BYTES = 4 * MIB;
/** A frame that supplies less is decompressed on this thread, where the next file may need it too. */
const MIN_BYTES_FROM_FRAME = 128 * KIB;

export type OnFailure = (failure: unknown) => void;

/** A piece, with its offset in the file and its position in its portion. */
interface Located extends Piece {
  readonly run: Run;
  readonly offset: number;
  readonly position: number;
}

/** Cuts a list of pieces into portions that have about PORTION_BYTES of data. */
export function portionsOf(pieces: readonly Piece[]): Iterable<Piece[]> {
  return inBatches(pieces, PORTION_BYTES, ({ run, length }) => (run ? length : 0));
}

/** Each group has at most JOB_BYTES of data. Holes do not count. */
function* splitIntoJobs(pieces: readonly Piece[]): Generator<Piece[]> {
  let group: Piece[] = [];
  let room = JOB_BYTES;
  for (const piece of pieces) {
    if (piece.run === undefined) group.push(piece);
    for (let start = 0; piece.run && start < piece.length;) {
      const end = Math.min(piece.length, start + room);
      group.push(slicePiece(piece, start, end));
      room -= end - start;
      start = end;
      if (room > 0) continue;
      yield group;
      [group, room] = [[], JOB_BYTES];
    }
  }
  if (room < JOB_BYTES) yield group;
}

/** The pieces that are neither holes nor deltas. */
function groupByFrame(pieces: readonly Piece[], start: number): Located[][] {
  const groups = new Map<string, Located[]>();
  let offset = start;
  for (const [position, { run, skip, length }] of pieces.entries()) {
    if (run && !run.delta) appendTo(groups, frameKey(addressOf(run)), { run, skip, length, offset, position });
    offset += length;
  }
  return [...groups.values()];
}

/** Turns the pieces of files into jobs for the workers. */
export class ContentWriter {
  readonly #chunks: ChunkReader;
  readonly #queue: WriteQueue;

  constructor(chunks: ChunkReader, queue: WriteQueue) {
    this.#chunks = chunks;
    this.#queue = queue;
  }

  /** The pieces have at most JOB_BYTES of data, and the queue has room. */
  async writeJob(
    job: Job,
    offset: number,
    pieces: readonly Piece[],
    onResult: (result: JobResult) => void,
  ): Promise<void> {
    const reading = this.#chunks.readParts(pieces.filter(({ run }) => run));
    const data = (reading instanceof Promise ? await reading : reading).values();
    const parts = pieces.map((piece) => (piece.run ? (data.next().value as Buffer) : piece.length));
    this.#queue.add(job, offset, parts, onResult);
  }

  /** The workers decompress the frames that supply much of it. */
  async writePortion(descriptor: number, start: number, pieces: readonly Piece[], onFailure: OnFailure): Promise<void> {
    const left = [...pieces];
    for (const group of groupByFrame(pieces, start)) {
      if (totalLength(group) < MIN_BYTES_FROM_FRAME || !(await this.#sendFrame(descriptor, group, onFailure))) continue;
      for (const { position, length } of group) left[position] = holePiece(length);
    }
    let offset = start;
    for (const group of splitIntoJobs(left)) {
      await this.#queue.makeRoom();
      await this.writeJob({ descriptor, writes: [] }, offset, group, ({ failure }) => {
        if (failure !== undefined) onFailure(failure);
      });
      offset += totalLength(group);
    }
  }

  /** Returns false on any doubt. An ordinary read then mends the damage, or names it. */
  async #sendFrame(descriptor: number, group: readonly Located[], onFailure: OnFailure): Promise<boolean> {
    const address = addressOf(defined(group[0]).run);
    await this.#queue.makeRoom();
    const isSent = await this.#chunks.withPackedFrame(address, (frame) => {
      if (frame.payload.length > JOB_BYTES) return false;
      const writes = group.map(({ run, skip, length, offset }) => ({
        offset,
        start: locateRun(frame, run) + skip,
        length,
      }));
      this.#queue.addFrame(descriptor, frame, writes, ({ failure, isDamage }) => {
        if (failure !== undefined) onFailure(isDamage ? withFrameAddress(new DamageError(failure), address) : failure);
      });
      return true;
    });
    return isSent ?? false;
  }
}
