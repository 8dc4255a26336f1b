import { applyDifference, decodeDelta } from '../container/delta.js';
import { chunksAt, locateRun, type StoredChunk } from '../container/frame-chunks.js';
import { addressOf, type Frame } from '../container/frame.js';
import { isSameRun, SLOTS_PER_FRAME, type Run } from '../container/run.js';
import { andThen, type Eventually } from '../util/async.js';
import { DamageError, defined } from '../util/errors.js';
import { copyOf } from '../util/memory-pool.js';

/** A chunk that is the caller's to keep, and the part of it that was asked for. */
export interface WholeChunk extends StoredChunk {
  readonly bytes: Buffer;
  readonly skip: number;
  readonly length: number;
}

export type WithFrame = <T>(run: Run, use: (frame: Frame) => T) => Eventually<T>;

function chunksOf(frame: Frame, run: Run): StoredChunk[] {
  locateRun(frame, run);
  return chunksAt(frame, addressOf(run), run.slot % SLOTS_PER_FRAME, run.count);
}

function copyOverlapping(chunks: readonly StoredChunk[], start: number, end: number): WholeChunk[] {
  const found: WholeChunk[] = [];
  let offset = 0;
  for (const chunk of chunks) {
    const skip = Math.max(0, start - offset);
    const length = Math.min(end - offset, chunk.run.length) - skip;
    const stored = length > 0 ? copyOf(chunk.stored) : undefined;
    if (stored) found.push({ ...chunk, stored, bytes: stored, skip, length });
    offset += chunk.run.length;
  }
  if (offset < end) throw new DamageError('a run is shorter than its reference says');
  return found;
}

/** The chunks that hold a part of a run, with deltas applied to their bases. */
export function wholeChunks(withFrame: WithFrame, run: Run, skip: number, length: number): Eventually<WholeChunk[]> {
  const own = withFrame(run, (frame) => copyOverlapping(chunksOf(frame, run), skip, skip + length));
  const bases = run.delta?.base;
  if (bases === undefined) return own;
  return andThen(own, (deltas) =>
    withFrame(bases, (frame) => {
      const stored = chunksOf(frame, bases);
      return deltas.map((chunk) => {
        const { base, difference, length: wholeLength } = decodeDelta(chunk.stored);
        const found = defined(stored[chunk.run.slot - run.slot]);
        if (!isSameRun(found.run, base) || found.run.check !== base.check)
          throw new DamageError('a delta has another base');
        return { ...chunk, bytes: applyDifference(difference, found.stored, wholeLength) };
      });
    }),
  );
}
