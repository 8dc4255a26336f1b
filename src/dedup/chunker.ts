import { LRUCache } from 'lru-cache';
import { checkWordOf, fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import { findCut } from '../native/addon.js';
import { KIB } from '../util/bytes.js';

export const MIN_CHUNK_BYTES = 2 * KIB;
export const MAX_CHUNK_BYTES = 64 * KIB;
const MIN_HOLE_BYTES = 4 * KIB;

// FastCDC's normalised chunking: a strict mask, then a lenient one, draws sizes towards 8 KiB.
const LENIENT_FROM_BYTES = 6 * KIB;
const STRICT_MASK = -1 << (32 - 15);
const LENIENT_MASK = -1 << (32 - 11);

const ZEROS = Buffer.alloc(MIN_HOLE_BYTES);

const gearsByKey = new LRUCache<string, Buffer>({ max: 4 });

/** The table of the rolling hash. With a key, the sizes of chunks do not give away which files they are from. */
export function gearOf(key: ChunkKey): Buffer {
  let gear = gearsByKey.get(key ?? '');
  if (gear === undefined) {
    const words = Uint32Array.from({ length: 256 }, (_, byte) =>
      checkWordOf(fingerprintOf(Buffer.from(`varve gear ${byte}`), key)),
    );
    gearsByKey.set(key ?? '', (gear = Buffer.from(words.buffer)));
  }
  return gear;
}

function chunkEnd(data: Buffer, gear: Buffer, start: number, end: number): number {
  const limit = Math.min(end, start + MAX_CHUNK_BYTES);
  const lenientFrom = Math.min(limit, start + LENIENT_FROM_BYTES);
  return findCut(data, gear, start + MIN_CHUNK_BYTES, lenientFrom, limit, STRICT_MASK, LENIENT_MASK);
}

function zerosEnd(data: Buffer, start: number, end: number): number {
  let position = start;
  if (data[position] !== 0) return position;
  while (position + ZEROS.length <= end && ZEROS.compare(data, position, position + ZEROS.length) === 0) {
    position += ZEROS.length;
  }
  while (position < end && data[position] === 0) position++;
  return position;
}

/**
 * Cuts `data` by content and returns the lengths: positive for a chunk, negative for a run of zeros.
 * Unless `isFinal`, it stops where later bytes could change a cut, and the caller passes the rest again.
 */
export function cutChunks(data: Buffer, isFinal: boolean, gear = gearOf(undefined)): number[] {
  const cuts: number[] = [];
  const end = data.length;
  let start = 0;
  while (isFinal ? start < end : end - start >= MAX_CHUNK_BYTES) {
    let next = zerosEnd(data, start, end);
    if (next - start >= MIN_HOLE_BYTES) {
      // Enough zeros stay behind for the next call to see that the run goes on.
      if (next === end && !isFinal) next -= MIN_HOLE_BYTES;
      cuts.push(start - next);
    } else {
      next = chunkEnd(data, gear, start, end);
      cuts.push(next - start);
    }
    start = next;
  }
  return cuts;
}
