import { MAX_NAME_BYTES } from '../../util/raw-name.js';
import type { Attributes, FileSystemStatistics } from '../../vfs/types.js';
import { PREFERRED_IO_BYTES, sectorsOf } from '../driver.js';

const MAX_UINT32 = 2 ** 32 - 1;

/** The binding passes a 64-bit number as two halves. */
export function joinHalves(low: number, high: number): number {
  return low + high * 2 ** 32;
}

/** For `fill_stat` in repair.h. */
export function encodeStat(attributes: Attributes): Float64Array {
  const { ino, mode, nlink, uid, gid, rdev, size, atime, mtime, ctime } = attributes;
  const times = [atime, mtime, ctime].flatMap(({ seconds, nanoseconds }) => [seconds, nanoseconds]);
  return Float64Array.of(ino, mode, nlink, uid, gid, rdev, size, sectorsOf(attributes), PREFERRED_IO_BYTES, ...times);
}

/** The binding counts in 32 bits, so a large disk gets larger blocks. */
export function encodeStatistics(statistics: FileSystemStatistics): Uint32Array {
  const { blockBytes, blocks, freeBlocks, availableBlocks, files, freeFiles } = statistics;
  let scale = 1;
  while (blocks / scale > MAX_UINT32) scale *= 2;
  const room = [blocks, freeBlocks, availableBlocks].map((count) => count / scale);
  const freeInodes = Math.max(0, MAX_UINT32 - (files - freeFiles));
  const [id, flags] = [0, 0];
  const inodes = [MAX_UINT32, freeInodes, freeInodes];
  return Uint32Array.of(blockBytes * scale, blockBytes * scale, ...room, ...inodes, id, flags, MAX_NAME_BYTES);
}
