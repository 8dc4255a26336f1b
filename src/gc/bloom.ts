import { SLOTS_PER_FRAME, type ChunkAddress } from '../container/run.js';
import { countBits } from '../container/usage.js';
import { KIB, MIB } from '../util/bytes.js';
import { hashBytes32 } from '../util/checksum.js';

const HASH_COUNT = 7;
/** With seven hashes, 1% false positives take this many bits per member. */
const BITS_PER_MEMBER = 9.6;
const MIN_FILTER_BYTES = 64;
/** Bits are spread evenly, so this many bytes tell how full a filter is. */
const SAMPLE_BYTES = 64 * KIB;
export const MAX_FILTER_BYTES = 32 * MIB;
export const TARGET_FALSE_POSITIVES = 0.01;

const BITS_IN_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => countBits(byte));
const key = new DataView(new ArrayBuffer(12));
const keyBytes = new Uint8Array(key.buffer);

/** A Bloom filter of chunk addresses. Its size is a power of two. */
export class BloomFilter {
  readonly bits: Buffer;

  constructor(bits: Buffer) {
    this.bits = bits;
  }

  static bytesFor(members: number): number {
    const exact = Math.max(MIN_FILTER_BYTES, (members * BITS_PER_MEMBER) / 8);
    return Math.min(MAX_FILTER_BYTES, 2 ** Math.ceil(Math.log2(exact)));
  }

  /** From how full it is. */
  get falsePositiveRate(): number {
    const sample = this.bits.subarray(0, SAMPLE_BYTES);
    let setBits = 0;
    for (const byte of sample) setBits += BITS_IN_BYTE[byte] as number;
    return (setBits / (8 * sample.length)) ** HASH_COUNT;
  }

  add(address: ChunkAddress): void {
    this.#probe(address, 1);
  }

  mayHave(address: ChunkAddress): boolean {
    return this.#probe(address, 0);
  }

  /** A smaller filter is repeated to fill this one, which keeps all its members. */
  merge(other: BloomFilter): void {
    if (other.bits.length > this.bits.length) throw new RangeError('a filter cannot take in a larger one');
    const wrap = other.bits.length - 1;
    for (let index = 0; index < this.bits.length; index++) {
      this.bits[index] = (this.bits[index] as number) | (other.bits[index & wrap] as number);
    }
  }

  /** Returns whether all the member's bits were set, and sets them if `set` is 1. */
  #probe({ container, slot }: ChunkAddress, set: 0 | 1): boolean {
    key.setFloat64(0, container, true);
    key.setUint16(8, slot / SLOTS_PER_FRAME, true);
    key.setUint16(10, slot % SLOTS_PER_FRAME, true);
    const stride = hashBytes32(keyBytes, 1) | 1;
    const wrap = 8 * this.bits.length - 1;
    let wasSet = 1;
    for (let count = 0, hash = hashBytes32(keyBytes, 0); count < HASH_COUNT; count++, hash = (hash + stride) | 0) {
      const bit = hash & wrap;
      const byte = this.bits[bit >>> 3] as number;
      wasSet &= byte >>> (bit & 7);
      this.bits[bit >>> 3] = byte | (set << (bit & 7));
    }
    return wasSet === 1;
  }
}
