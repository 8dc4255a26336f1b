import xxhash from 'xxhash-wasm';
import { DamageError } from './errors.js';

const hasher = await xxhash();

export const CHECKSUM_BYTES = 8;

/** Fills the last eight bytes of `block` with the XXH64 of the rest. The seed ties a block to its place. */
export function stampChecksum(block: Buffer, seed = 0): void {
  const end = block.length - CHECKSUM_BYTES;
  block.writeBigUInt64LE(hasher.h64Raw(block.subarray(0, end), BigInt(seed)), end);
}

export function hasChecksum(block: Buffer, seed = 0): boolean {
  const end = block.length - CHECKSUM_BYTES;
  return end >= 0 && hasher.h64Raw(block.subarray(0, end), BigInt(seed)) === block.readBigUInt64LE(end);
}

/** Returns a stamped block without its checksum, or throws. */
export function verifyChecksum(block: Buffer, seed = 0): Buffer {
  if (!hasChecksum(block, seed)) throw new DamageError('checksum mismatch');
  return block.subarray(0, -CHECKSUM_BYTES);
}

export function hash32(input: string): number {
  return hasher.h32(input);
}

export function hashBytes32(input: Uint8Array, seed: number): number {
  return hasher.h32Raw(input, seed);
}

/** Two lines of text: the JSON, then its XXH64 in hexadecimal. */
export function encodeCheckedJson(value: unknown): Buffer {
  const json = JSON.stringify(value);
  return Buffer.from(`${json}\n${hasher.h64ToString(json)}\n`);
}

export function decodeCheckedJson(bytes: Buffer): unknown {
  const [json = '', checksum] = bytes.toString().split('\n');
  if (checksum !== hasher.h64ToString(json)) throw new DamageError('checksum mismatch');
  try {
    return JSON.parse(json);
  } catch {
    throw new DamageError('it is not JSON');
  }
}
