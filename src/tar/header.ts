import { rawName, type RawName } from '../util/raw-name.js';

export const BLOCK_BYTES = 512;

/** The start and the length of each field. Those from `sparseMap` on are GNU's, in the place of `prefix`. */
export const FIELD = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  target: [157, 100],
  magic: [257, 8],
  major: [329, 8],
  minor: [337, 8],
  prefix: [345, 155],
  sparseMap: [386, 96],
  realSize: [483, 12],
} as const;

export type Field = readonly [start: number, length: number];

export const POSIX_MAGIC = 'ustar\x0000';

export const TYPE = {
  file: '0',
  link: '1',
  symlink: '2',
  characterDevice: '3',
  blockDevice: '4',
  directory: '5',
  fifo: '6',
  contiguousFile: '7',
  extended: 'x',
  global: 'g',
  longName: 'L',
  longTarget: 'K',
  sparse: 'S',
  listedDirectory: 'D',
  label: 'V',
} as const;

/** Something in a tar stream is not as its format has it. The message says what. */
export class MalformedTarError extends Error {}

export function paddingAfter(length: number): number {
  return (BLOCK_BYTES - (length % BLOCK_BYTES)) % BLOCK_BYTES;
}

export function isZeros(bytes: Buffer): boolean {
  return bytes.every((byte) => byte === 0);
}

export function textAt(block: Buffer, [start, length]: Field): RawName {
  const end = block.indexOf(0, start);
  return rawName(block, start, end < 0 ? start + length : Math.min(end, start + length));
}

/** Octal, or GNU's two's complement after a first bit that is set. */
export function numberAt(block: Buffer, field: Field): number {
  const [start, length] = field;
  const first = block.readUInt8(start);
  if (first < 0x80) {
    const digits = textAt(block, field).trim();
    if (!/^[0-7]*$/.test(digits)) throw new MalformedTarError('a header has a number that is none');
    return digits === '' ? 0 : Number.parseInt(digits, 8);
  }
  const value = Number(BigInt.asIntN(8 * length - 1, BigInt(`0x${block.toString('hex', start, start + length)}`)));
  if (!Number.isSafeInteger(value)) throw new MalformedTarError('a header has a number that is too large');
  return value;
}

/** Some old programs took the bytes for signed. */
export function checksumOf(block: Buffer, isSigned = false): number {
  const [start, length] = FIELD.checksum;
  let sum = 0;
  for (let position = 0; position < BLOCK_BYTES; position++) {
    const byte = position >= start && position < start + length ? 0x20 : (block[position] ?? 0);
    sum += isSigned && byte >= 0x80 ? byte - 0x100 : byte;
  }
  return sum;
}

/** Linux's encoding in 32 bits, which FUSE and a snapshot have. */
export function joinDevice(major: number, minor: number): number {
  if (!(major >= 0 && major < 2 ** 12 && minor >= 0 && minor < 2 ** 20))
    throw new MalformedTarError('a device has a number that Linux cannot have');
  return ((minor & 0xff) | (major << 8) | ((minor >>> 8) << 20)) >>> 0;
}

export function splitDevice(rdev: number): { major: number; minor: number } {
  return { major: (rdev >>> 8) & 0xfff, minor: (rdev & 0xff) | ((rdev >>> 20) << 8) };
}
