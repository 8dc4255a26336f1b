import { DamageError } from './errors.js';
import { NO_NAME, rawName, type RawName } from './raw-name.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

const MAX_VARINT_BYTES = 8;
/** Such a number needs no floating point. */
const MAX_SMALL_VARINT_BYTES = 4;
/** Up to this many, a loop is faster than a call into Node. */
const MAX_LOOPED_CHARACTERS = 20;
const MAX_KEPT_VIEWS = 256;

export function totalLength(parts: readonly { readonly length: number }[]): number {
  let total = 0;
  for (const part of parts) total += part.length;
  return total;
}

export function sumOf<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((sum, item) => sum + amountOf(item), 0);
}

/** Appends binary fields to a buffer that grows as needed. */
export class ByteWriter {
  #buffer: Buffer;
  #length = 0;
  /** Those that `finishWithKeptView` has made, by their length. Making one takes longer than writing a short record. */
  #views: Buffer[] = [];

  constructor(capacity = 128) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  get length(): number {
    return this.#length;
  }

  /** It starts with what has been written, and lasts until the next write. */
  get memory(): Buffer {
    return this.#buffer;
  }

  /** LEB128, for integers from 0 to 2^53 - 1. */
  varint(value: number): this {
    let end = this.#length;
    if (value >>> 0 !== value || end + MAX_VARINT_BYTES > this.#buffer.length) return this.#anyVarint(value);
    const buffer = this.#buffer;
    let rest = value >>> 0;
    for (; rest >= 0x80; rest >>>= 7) buffer[end++] = rest | 0x80;
    buffer[end] = rest;
    this.#length = end + 1;
    return this;
  }

  /** Zigzag: the sign goes into the lowest bit. */
  signed(value: number): this {
    return this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  flag(value: boolean): this {
    return this.varint(value ? 1 : 0);
  }

  uint32(value: number): this {
    this.#reserve(4);
    this.#length = this.#buffer.writeUInt32LE(value, this.#length);
    return this;
  }

  bytes(data: Uint8Array): this {
    this.#reserve(data.length);
    this.#buffer.set(data, this.#length);
    this.#length += data.length;
    return this;
  }

  /** Bytes, preceded by their count. */
  blob(data: Uint8Array): this {
    return this.varint(data.length).bytes(data);
  }

  /** A blob given as one character per byte. */
  name(text: string): this {
    return this.varint(text.length).text(text);
  }

  /** Bytes given as one character each. */
  text(text: string): this {
    this.#reserve(text.length);
    const buffer = this.#buffer;
    const start = this.#length;
    if (text.length > MAX_LOOPED_CHARACTERS) buffer.write(text, start, 'latin1');
    else for (let index = 0; index < text.length; index++) buffer[start + index] = text.charCodeAt(index);
    this.#length = start + text.length;
    return this;
  }

  /** Like `bytes`, for a short part of them. */
  range(data: Buffer, start: number, end: number): this {
    this.#reserve(end - start);
    const buffer = this.#buffer;
    const shift = this.#length - start;
    for (let index = start; index < end; index++) buffer[index + shift] = data[index] ?? 0;
    this.#length = end + shift;
    return this;
  }

  /** Starts again in the same memory, so what it has given out changes. */
  restart(): this {
    this.#length = 0;
    return this;
  }

  /** As `finish`, for a writer that restarts often. */
  finishWithKeptView(): Buffer {
    return this.#length < MAX_KEPT_VIEWS ? (this.#views[this.#length] ??= this.finish()) : this.finish();
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  #anyVarint(value: number): this {
    if (!Number.isSafeInteger(value) || value < 0) throw new RangeError(`${value} does not fit a varint`);
    this.#reserve(MAX_VARINT_BYTES);
    for (; value >= 0x80; value = Math.floor(value / 0x80)) this.#buffer[this.#length++] = (value & 0x7f) | 0x80;
    this.#buffer[this.#length++] = value;
    return this;
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(2 * this.#buffer.length, this.#length + count));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
    this.#views = [];
  }
}

/** Reads what a ByteWriter wrote. Input that is cut short or malformed gives a DamageError. */
export class ByteReader {
  readonly #buffer: Buffer;
  #position = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  get remaining(): number {
    return this.#buffer.length - this.#position;
  }

  varint(): number {
    const buffer = this.#buffer;
    const limit = Math.min(buffer.length, this.#position + MAX_SMALL_VARINT_BYTES);
    for (let position = this.#position, shift = 0, value = 0; position < limit; shift += 7) {
      const byte = buffer[position++] ?? 0;
      value |= (byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      this.#position = position;
      return value;
    }
    return this.#anyVarint();
  }

  signed(): number {
    const zigzag = this.varint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  flag(): boolean {
    return this.varint() !== 0;
  }

  uint32(): number {
    return this.#buffer.readUInt32LE(this.#advance(4));
  }

  skip(count: number): void {
    this.#advance(count);
  }

  seek(position: number): void {
    this.#position = position;
  }

  /** A view, not a copy. */
  bytes(count: number): Buffer {
    return this.#buffer.subarray(this.#advance(count), this.#position);
  }

  blob(): Buffer {
    return this.bytes(this.varint());
  }

  name(): RawName {
    const length = this.varint();
    return length === 0 ? NO_NAME : rawName(this.#buffer, this.#advance(length), this.#position);
  }

  /** A count, then that many items of at least one byte each. */
  list<T>(readItem: (reader: ByteReader) => T): T[] {
    const count = this.varint();
    if (count > this.remaining) throw new DamageError('a list is longer than its record');
    const items: T[] = [];
    for (let index = 0; index < count; index++) items.push(readItem(this));
    return items;
  }

  #anyVarint(): number {
    const buffer = this.#buffer;
    const start = this.#position;
    for (let position = start, scale = 1, value = 0; position < start + MAX_VARINT_BYTES; scale *= 0x80) {
      if (position >= buffer.length) throw new DamageError('a record is cut short');
      const byte = buffer[position++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      if (!Number.isSafeInteger(value)) break;
      this.#position = position;
      return value;
    }
    throw new DamageError('a number is too large');
  }

  #advance(count: number): number {
    if (count > this.remaining) throw new DamageError('a record is cut short');
    this.#position += count;
    return this.#position - count;
  }
}
