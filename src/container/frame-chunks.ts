import { DamageError, defined } from '../util/errors.js';
import { decodeDelta } from './delta.js';
import { checkWord, fingerprintAt, fingerprintOf, type ChunkKey } from './fingerprint.js';
import type { ChunkTable, Frame, FrameAddress } from './frame.js';
import { SLOTS_PER_FRAME, storedLength, type Run } from './run.js';

/** Where a run starts in its frame's data. Throws unless the frame holds exactly the chunks that were meant. */
export function locateRun(table: ChunkTable, run: Run): number {
  const first = run.slot % SLOTS_PER_FRAME;
  const start = table.offsets[first];
  const end = table.offsets[first + run.count];
  if (start !== undefined && end !== undefined && end - start === storedLength(run)) {
    let check = 0;
    let deltaCount = 0;
    for (let index = first; index < first + run.count; index++) {
      check += checkWord(table.fingerprints, index);
      if (table.deltas.has(index)) deltaCount++;
    }
    if (check >>> 0 === run.check && deltaCount === (run.delta ? run.count : 0)) return start;
  }
  throw new DamageError(`slot ${run.slot} does not hold the chunks that the reference expects`);
}

/** As they are stored. */
export function runBytes(frame: Frame, run: Run): Buffer {
  const start = locateRun(frame, run);
  return frame.data.subarray(start, start + storedLength(run));
}

export interface StoredChunk {
  /** A reference to this chunk alone. */
  readonly run: Run;
  /** A view of the frame: the chunk, or its delta. */
  readonly stored: Buffer;
  readonly fingerprint: string;
}

/** The chunks at some positions of a frame, or at all. Empty slots are left out. */
export function chunksAt(
  frame: Frame,
  { container, number }: FrameAddress,
  first = 0,
  count = Infinity,
): StoredChunk[] {
  const chunks: StoredChunk[] = [];
  for (let index = first; index < Math.min(first + count, frame.offsets.length - 1); index++) {
    const stored = frame.data.subarray(frame.offsets[index], frame.offsets[index + 1]);
    if (stored.length === 0) continue;
    const delta = frame.deltas.has(index) ? decodeDelta(stored) : undefined;
    const run = {
      container,
      slot: number * SLOTS_PER_FRAME + index,
      count: 1,
      length: (delta ?? stored).length,
      check: checkWord(frame.fingerprints, index),
      delta: delta && { storedLength: stored.length, base: delta.base },
    };
    chunks.push({ run, stored, fingerprint: fingerprintAt(frame.fingerprints, index) });
  }
  return chunks;
}

/** The chunks that are no deltas. Their table is enough to refer to them. */
export function wholeChunksIn(table: ChunkTable, { container, number }: FrameAddress): Omit<StoredChunk, 'stored'>[] {
  const { offsets, fingerprints, deltas } = table;
  const chunks: Omit<StoredChunk, 'stored'>[] = [];
  for (let index = 0; index + 1 < offsets.length; index++) {
    const length = defined(offsets[index + 1]) - defined(offsets[index]);
    if (length === 0 || deltas.has(index)) continue;
    const slot = number * SLOTS_PER_FRAME + index;
    const run = { container, slot, count: 1, length, check: checkWord(fingerprints, index) };
    chunks.push({ run, fingerprint: fingerprintAt(fingerprints, index) });
  }
  return chunks;
}

/** Those that are stored whole. A delta can be checked only together with its base. */
export function assertFingerprints({ offsets, fingerprints, deltas, data }: Frame, key: ChunkKey): void {
  for (let index = 0; index + 1 < offsets.length; index++) {
    const chunk = data.subarray(defined(offsets[index]), offsets[index + 1]);
    if (chunk.length > 0 && !deltas.has(index) && fingerprintOf(chunk, key) !== fingerprintAt(fingerprints, index)) {
      throw new DamageError(`chunk ${index} does not match its SHA-256`);
    }
  }
}
