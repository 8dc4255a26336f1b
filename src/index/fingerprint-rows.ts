import { KIB } from '../util/bytes.js';

const FIRST_SLOT_COUNT = 1024;
/** A length takes one byte. */
const MAX_FIELD_BYTES = 127;

/**
 * The unsaved rows under one prefix whose keys are fingerprints, and so need no hashing. There is one for every new
 * chunk, and as objects they would keep the garbage collector busy. They lie in one buffer, in a batch's encoding.
 */
export class FingerprintRows {
  readonly #prefix: number;
  #bytes = Buffer.allocUnsafe(16 * KIB);
  #length = 0;
  /** Open addressing. A slot is the start of a key, and then where its last row starts, plus one. */
  #slots = new Int32Array(2 * FIRST_SLOT_COUNT);
  #keyCount = 0;

  /** The prefix is one character. */
  constructor(prefix: string) {
    this.#prefix = prefix.charCodeAt(0);
  }

  get keyCount(): number {
    return this.#keyCount;
  }

  /** All changes in their order. */
  get encoded(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  /** Null if the row is deleted. */
  get(key: string): Buffer | null | undefined {
    const start = (this.#slots[this.#slotOf(key) + 1] ?? 0) - 1;
    if (start < 0) return undefined;
    const flag = start + 2 + key.length;
    return this.#bytes[flag] === 0 ? null : this.#bytes.subarray(flag + 2, flag + 2 + this.#bytes.readUInt8(flag + 1));
  }

  set(key: string, value: Uint8Array | null): void {
    if (key.length >= MAX_FIELD_BYTES || (value?.length ?? 0) > MAX_FIELD_BYTES)
      throw new RangeError('a row is too long');
    if (this.#length + 4 * MAX_FIELD_BYTES > this.#bytes.length)
      this.#bytes = Buffer.concat([this.encoded], 2 * this.#bytes.length);
    if (4 * this.#keyCount >= this.#slots.length) this.#growSlots();
    const slot = this.#slotOf(key);
    if (this.#slots[slot + 1] === 0) this.#keyCount++;
    this.#slots[slot] = leadOf(key);
    this.#slots[slot + 1] = this.#length + 1;

    const bytes = this.#bytes;
    let end = this.#length;
    bytes[end++] = 1 + key.length;
    bytes[end++] = this.#prefix;
    for (let index = 0; index < key.length; index++) bytes[end++] = key.charCodeAt(index);
    bytes[end++] = value ? 1 : 0;
    if (value) bytes[end++] = value.length;
    for (let index = 0; value && index < value.length; index++) bytes[end++] = value[index] ?? 0;
    this.#length = end;
  }

  /** The last change of each key, in no order. */
  *[Symbol.iterator](): Generator<[string, Buffer | null]> {
    for (let slot = 0; slot < this.#slots.length; slot += 2) {
      const start = (this.#slots[slot + 1] ?? 0) - 1;
      if (start < 0) continue;
      const key = this.#bytes.toString('latin1', start + 2, start + 1 + this.#bytes.readUInt8(start));
      yield [key, this.get(key) ?? null];
    }
  }

  /** The key's, or else the free one where it belongs. */
  #slotOf(key: string): number {
    const [slots, lead] = [this.#slots, leadOf(key)];
    for (let slot = (2 * lead) & (slots.length - 1); ; slot = (slot + 2) & (slots.length - 1)) {
      const start = (slots[slot + 1] ?? 0) - 1;
      if (start < 0 || (slots[slot] === lead && this.#hasKeyAt(start, key))) return slot;
    }
  }

  #hasKeyAt(start: number, key: string): boolean {
    if (this.#bytes[start] !== 1 + key.length) return false;
    for (let index = 0; index < key.length; index++) {
      if (this.#bytes[start + 2 + index] !== key.charCodeAt(index)) return false;
    }
    return true;
  }

  #growSlots(): void {
    const old = this.#slots;
    const slots = (this.#slots = new Int32Array(4 * old.length));
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let slot = (2 * (old[from] ?? 0)) & (slots.length - 1);
      while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
      slots[slot] = old[from] ?? 0;
      slots[slot + 1] = old[from + 1] ?? 0;
    }
  }
}

/** 30 bits, which V8 keeps as a small integer. */
function leadOf(key: string): number {
  return ((key.charCodeAt(0) & 63) << 24) | (key.charCodeAt(1) << 16) | (key.charCodeAt(2) << 8) | key.charCodeAt(3);
}
