import { SLOTS_PER_FRAME, type ChunkAddress } from '../container/run.js';
import { MIB, type ByteReader, type ByteWriter } from '../util/bytes.js';
import { hashBytes32 } from '../util/checksum.js';

const MAX_FILTER_BYTES = 32 * MIB;

const key = new DataView(new ArrayBuffer(12));
const keyBytes = new Uint8Array(key.buffer);

/** A Bloom filter of chunk addresses. */
export class BloomFilter {
  readonly #bits: Buffer;
  readonly #memberCount: number;
  readonly #hashCount: number;

  private constructor(bits: Buffer, memberCount: number, hashCount: number) {
    this.#bits = bits;
    this.#memberCount = memberCount;
    this.#hashCount = hashCount;
  }

  /** An empty one. Past its greatest size, the members get fewer bits. */
  static sizedFor(memberCount: number, bitsPerMember: number): BloomFilter {
    const room = Math.max(1, memberCount);
    const bytes = Math.min(MAX_FILTER_BYTES, Math.ceil((room * bitsPerMember) / 8));
    const bestHashCount = Math.max(1, Math.round(((8 * bytes) / room) * Math.LN2));
    return new BloomFilter(Buffer.alloc(bytes), memberCount, bestHashCount);
  }

  static read(reader: ByteReader): BloomFilter {
    return new BloomFilter(reader.blob(), reader.varint(), reader.varint());
  }

  write(writer: ByteWriter): ByteWriter {
    return writer.blob(this.#bits).varint(this.#memberCount).varint(this.#hashCount);
  }

  get falsePositiveRate(): number {
    const setShare = 1 - Math.exp((-this.#hashCount * this.#memberCount) / (8 * this.#bits.length));
    return setShare ** this.#hashCount;
  }

  add(address: ChunkAddress): void {
    this.#probe(address, true);
  }

  mayHave(address: ChunkAddress): boolean {
    return this.#probe(address, false);
  }

  /** Returns whether all the member's bits are set afterwards. */
  #probe({ container, slot }: ChunkAddress, sets: boolean): boolean {
    key.setFloat64(0, container, true);
    key.setUint16(8, slot / SLOTS_PER_FRAME, true);
    key.setUint16(10, slot % SLOTS_PER_FRAME, true);
    const bits = this.#bits;
    const stride = hashBytes32(keyBytes, 1) | 1;
    for (let count = 0, hash = hashBytes32(keyBytes, 0); count < this.#hashCount; count++, hash = (hash + stride) | 0) {
      // Even steps would often hit the same few bits of a small filter.
      const mixed = Math.imul(hash ^ (hash >>> 15), 0x9e3779b1) >>> 0;
      const bit = Math.floor((mixed / 2 ** 32) * 8 * bits.length);
      const byte = bits[bit >>> 3] as number;
      if (sets) bits[bit >>> 3] = byte | (1 << (bit & 7));
      else if ((byte & (1 << (bit & 7))) === 0) return false;
    }
    return true;
  }
}
