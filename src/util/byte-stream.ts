import { copyInto } from './memory-pool.js';

const NEWLINE = 0x0a;

/** Takes bytes from a stream in the amounts that its reader asks for. Calls must not overlap. */
export class ByteStream {
  /** How many bytes have been taken. */
  position = 0;
  readonly #source: AsyncIterator<Uint8Array>;
  #rest: Buffer = Buffer.alloc(0);

  constructor(source: AsyncIterable<Uint8Array>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /** At least one byte, unless the stream has ended. */
  async some(maxLength: number): Promise<Buffer> {
    await this.#refill();
    return this.#take(maxLength);
  }

  /** Returns how much it has filled, which is less than all only at the end of the stream. */
  async readInto(target: Buffer): Promise<number> {
    let filled = 0;
    while (filled < target.length && (this.#rest.length > 0 || (await this.#refill()))) {
      const part = this.#take(target.length - filled);
      copyInto(target, filled, part);
      filled += part.length;
    }
    return filled;
  }

  /** Short only at the end of the stream. */
  async read(length: number): Promise<Buffer> {
    if (length <= this.#rest.length) return this.#take(length);
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, await this.readInto(bytes));
  }

  /** Without its newline. Undefined if the stream ends first, or the line is too long. */
  async line(maxLength = Infinity): Promise<string | undefined> {
    const parts: Buffer[] = [];
    for (const start = this.position; this.position - start <= maxLength && (await this.#refill());) {
      const end = this.#rest.indexOf(NEWLINE);
      parts.push(this.#take(end < 0 ? Infinity : end + 1));
      if (end >= 0) return Buffer.concat(parts).toString().slice(0, -1);
    }
    return undefined;
  }

  #take(maxLength: number): Buffer {
    const part = this.#rest.subarray(0, maxLength);
    this.#rest = this.#rest.subarray(part.length);
    this.position += part.length;
    return part;
  }

  /** Returns whether there is more. */
  async #refill(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.#source.next();
      if (next.done) return false;
      const { value } = next;
      if (!(value instanceof Uint8Array)) throw new TypeError('a stream has given something other than bytes');
      this.#rest = Buffer.from(value.buffer, value.byteOffset, value.length);
    }
    return true;
  }
}
