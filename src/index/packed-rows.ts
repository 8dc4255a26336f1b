import { ByteReader, ByteWriter, KIB } from '../util/bytes.js';
import type { PackedChanges } from './database.js';

const FIRST_SLOT_COUNT = 1024;
/** With the prefix, a key's length then takes one byte. */
const MAX_KEY_BYTES = 126;

/**
 * Changed rows under one prefix, in one buffer and in a batch's encoding. This is for the rows that every new chunk or
 * file has, which as objects would keep the garbage collector busy.
 */
export class PackedRows implements PackedChanges {
  readonly prefix: string;
  keyCount = 0;
  readonly #keysAreHashes: boolean;
  readonly #writer = new ByteWriter(16 * KIB);
  /** Open addressing. A slot is the hash of a key, and then where its last row starts, plus one. */
  #slots = new Int32Array(2 * FIRST_SLOT_COUNT);

  /** The prefix is one character. */
  constructor(prefix: string, { keysAreHashes }: { keysAreHashes: boolean }) {
    this.prefix = prefix;
    this.#keysAreHashes = keysAreHashes;
  }

  get encoded(): Buffer {
    return this.#writer.finish();
  }

  get memoryBytes(): number {
    return this.#writer.memory.length + this.#slots.byteLength;
  }

  /** Null if the row is deleted. */
  get(key: string): Buffer | null | undefined {
    const start = (this.#slots[this.#slotOf(key, this.#hashOf(key)) + 1] ?? 0) - 1;
    if (start < 0) return undefined;
    const reader = new ByteReader(this.#writer.memory);
    reader.seek(start + 2 + key.length);
    return reader.flag() ? reader.blob() : null;
  }

  set(key: string, value: Uint8Array | null): void {
    if (key.length > MAX_KEY_BYTES) throw new RangeError('a key is too long');
    if (4 * this.keyCount >= this.#slots.length) this.#growSlots();
    const start = this.#writer.length;
    this.#writer.varint(1 + key.length).varint(this.prefix.charCodeAt(0));
    this.#writer.text(key).flag(value !== null);
    if (value) this.#writer.blob(value);

    const hash = this.#hashOf(key);
    const slot = this.#slotOf(key, hash);
    if (this.#slots[slot + 1] === 0) this.keyCount++;
    this.#slots[slot] = hash;
    this.#slots[slot + 1] = start + 1;
  }

  /** The last change of each key, in no order. */
  *[Symbol.iterator](): Generator<[string, Buffer | null]> {
    for (let slot = 0; slot < this.#slots.length; slot += 2) {
      const start = (this.#slots[slot + 1] ?? 0) - 1;
      if (start < 0) continue;
      const bytes = this.#writer.memory;
      const key = bytes.toString('latin1', start + 2, start + 1 + bytes.readUInt8(start));
      yield [key, this.get(key) ?? null];
    }
  }

  /** Neighbours among the numbers get neighbouring slots, since they are mostly asked for together. */
  #hashOf(key: string): number {
    const end = this.#keysAreHashes ? 4 : key.length - 1;
    const last = key.charCodeAt(end);
    let hash = last >>> 3;
    for (let index = 0; index < end; index++) hash = Math.imul(hash, 0x9e3779b1) ^ key.charCodeAt(index);
    hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
    return ((hash ^ (hash >>> 16)) << 3) | (last & 7);
  }

  /** The key's, or else the free one where it belongs. */
  #slotOf(key: string, hash: number): number {
    const slots = this.#slots;
    for (let slot = (hash << 1) & (slots.length - 1); ; slot = (slot + 2) & (slots.length - 1)) {
      const start = (slots[slot + 1] ?? 0) - 1;
      if (start < 0 || (slots[slot] === hash && this.#hasKeyAt(start, key))) return slot;
    }
  }

  #hasKeyAt(start: number, key: string): boolean {
    const bytes = this.#writer.memory;
    if (bytes[start] !== 1 + key.length) return false;
    for (let index = 0; index < key.length; index++) {
      if (bytes[start + 2 + index] !== key.charCodeAt(index)) return false;
    }
    return true;
  }

  #growSlots(): void {
    const old = this.#slots;
    const slots = (this.#slots = new Int32Array(4 * old.length));
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let slot = ((old[from] ?? 0) << 1) & (slots.length - 1);
      while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
      slots[slot] = old[from] ?? 0;
      slots[slot + 1] = old[from + 1] ?? 0;
    }
  }
}
