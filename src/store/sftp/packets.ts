// Version 3 of the SSH File Transfer Protocol, as far as a store needs it.

export const REQUEST = {
  init: 1,
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  fstat: 8,
  openFolder: 11,
  readFolder: 12,
  remove: 13,
  makeFolder: 14,
  stat: 17,
  rename: 18,
  extended: 200,
} as const;

export const REPLY = { version: 2, status: 101 } as const;
export const STATUS = { ok: 0, endOfFile: 1, noSuchFile: 2, permissionDenied: 3, failure: 4 } as const;

const ATTRIBUTE = { size: 1, owner: 2, mode: 4, times: 8, extended: 0x80000000 };

/** A number takes four bytes, and a bigint eight. Text and bytes go after their length. */
export type Field = number | bigint | string | Buffer;

export interface Attributes {
  readonly size: number;
  readonly mode: number;
  readonly mtimeSeconds: number;
}

export function modeAttribute(mode: number): Field[] {
  return [ATTRIBUTE.mode, mode];
}

function numberBytes(value: number | bigint): Buffer {
  const bytes = Buffer.allocUnsafe(typeof value === 'number' ? 4 : 8);
  if (typeof value === 'number') bytes.writeUInt32BE(value);
  else bytes.writeBigUInt64BE(value);
  return bytes;
}

export function encodePacket(type: number, fields: readonly Field[]): Buffer {
  const parts = fields.flatMap((field) => {
    if (typeof field === 'number' || typeof field === 'bigint') return [numberBytes(field)];
    const bytes = typeof field === 'string' ? Buffer.from(field) : field;
    return [numberBytes(bytes.length), bytes];
  });
  const packet = Buffer.concat([Buffer.of(0, 0, 0, 0, type), ...parts]);
  packet.writeUInt32BE(packet.length - 4);
  return packet;
}

/** A packet after its length. It throws a RangeError past the end. */
export class PacketReader {
  readonly type: number;
  readonly #bytes: Buffer;
  #position = 1;

  constructor(bytes: Buffer) {
    this.type = bytes.readUInt8();
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    return this.#position === this.#bytes.length;
  }

  number(): number {
    return this.#bytes.readUInt32BE((this.#position += 4) - 4);
  }

  bytes(): Buffer {
    const length = this.number();
    if (this.#position + length > this.#bytes.length) throw new RangeError('an SFTP packet is cut short');
    return this.#bytes.subarray(this.#position, (this.#position += length));
  }

  text(): string {
    return this.bytes().toString();
  }

  attributes(): Attributes {
    const flags = this.number();
    const pair = (flag: number): [number, number] => (flags & flag ? [this.number(), this.number()] : [NaN, NaN]);
    const [high, low] = pair(ATTRIBUTE.size);
    pair(ATTRIBUTE.owner);
    const mode = flags & ATTRIBUTE.mode ? this.number() : 0;
    const [, mtimeSeconds] = pair(ATTRIBUTE.times);
    for (let count = flags & ATTRIBUTE.extended ? 2 * this.number() : 0; count > 0; count--) this.bytes();
    return { size: high * 2 ** 32 + low, mode, mtimeSeconds };
  }
}
