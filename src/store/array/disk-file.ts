import { CHECKSUM_BYTES, hasChecksum, hash32, stampChecksum } from '../../util/checksum.js';
import type { ByteRange } from '../object-store.js';

/** On a disk, an object is followed by the number of copies that it should have, and a checksum. */
export const DISK_TRAILER_BYTES = 1 + CHECKSUM_BYTES;

export function toDiskFile(name: string, parts: readonly Buffer[], copies: number): Buffer {
  const file = Buffer.concat([...parts, Buffer.of(copies), Buffer.alloc(CHECKSUM_BYTES)]);
  stampChecksum(file, hash32(name));
  return file;
}

export function isSoundFile(name: string, file: Buffer): boolean {
  return file.length >= DISK_TRAILER_BYTES && hasChecksum(file, hash32(name));
}

export function objectIn(file: Buffer): Buffer {
  return file.subarray(0, Math.max(0, file.length - DISK_TRAILER_BYTES));
}

export function wantedCopies(file: Buffer): number {
  return file[file.length - DISK_TRAILER_BYTES] ?? 1;
}

/** Tells the versions of an object apart. Any tail of its file will do. */
export function versionOf(file: Buffer): string {
  return file.subarray(-CHECKSUM_BYTES).toString('hex');
}

/** The range of a file from which `objectIn` gives that range of its object. */
export function withTrailer({ offset, length }: ByteRange): ByteRange {
  return { offset: offset < 0 ? offset - DISK_TRAILER_BYTES : offset, length: length + DISK_TRAILER_BYTES };
}
