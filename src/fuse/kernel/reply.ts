import { MAX_REPLY_PARTS, writeReply } from '../../native/addon.js';
import { isDirectory } from '../../snapshot/metadata.js';
import type { Eventually } from '../../util/async.js';
import { KIB, totalLength } from '../../util/bytes.js';
import type { RawName } from '../../util/raw-name.js';
import type { Attributes } from '../../vfs/types.js';
import { GENERATION, PREFERRED_IO_BYTES, sectorsOf } from '../driver.js';
import type { Opcode } from '../protocol.js';
import type { Request } from '../request.js';

const HEADER_BYTES = 16;
const ENTRY_BYTES = 128;
const ATTRIBUTE_BYTES = 88;

/** Every change goes through the kernel, so what it has been told stays true. */
const LONG_CACHE_SECONDS = 365 * 24 * 3600;

/** For a dataset's folder and a dated one. Telling the kernel that a name has gone can wait for good on a lock. */
const SHORT_CACHE_SECONDS = 1;
const MOMENT_NANOSECONDS = 20_000_000;
export const MAX_BODY_BYTES = 64 * KIB;

/** What a handler answers: nothing, bytes, or a function that writes the structures of the reply. */
export type Answer = void | readonly Buffer[] | ((reply: Reply) => void);

export type Handlers = { readonly [opcode in Opcode]?: (request: Request) => Eventually<Answer> };

/** Builds and sends replies, one at a time, in a buffer that it keeps. */
export class Reply {
  readonly #bytes = Buffer.alloc(HEADER_BYTES + MAX_BODY_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  #length = HEADER_BYTES;

  get bodyLength(): number {
    return this.#length - HEADER_BYTES;
  }

  uint16(value: number): this {
    this.#view.setUint16(this.#length, value, true);
    this.#length += 2;
    return this;
  }

  uint32(value: number): this {
    this.#view.setUint32(this.#length, value, true);
    this.#length += 4;
    return this;
  }

  /** Signed or not. */
  int64(value: number): this {
    return this.uint32(value).uint32(Math.floor(value / 2 ** 32));
  }

  zeros(count: number): this {
    for (const end = this.#length + count; this.#length < end;) this.#bytes[this.#length++] = 0;
    return this;
  }

  name(name: RawName): this {
    this.#length += this.#bytes.write(name, this.#length, 'latin1');
    return this;
  }

  /** `struct fuse_attr_out`. */
  attributes(attributes: Attributes, ioBytes = PREFERRED_IO_BYTES): this {
    const { isVolatile, isObserved } = attributes;
    const nanoseconds = isObserved && !isVolatile ? MOMENT_NANOSECONDS : 0;
    // Twice, because they have another place in `struct fuse_entry_out`. The spare one does no harm in either.
    return this.int64(isVolatile || isObserved ? 0 : LONG_CACHE_SECONDS)
      .uint32(nanoseconds)
      .uint32(nanoseconds)
      .#stat(attributes, ioBytes);
  }

  /** `struct fuse_entry_out`. Without attributes, it says that the name does not exist. */
  entry(attributes: Attributes | undefined, isNameVolatile = false, ioBytes?: number): this {
    const volatileSeconds = attributes && isDirectory(attributes.mode) ? SHORT_CACHE_SECONDS : 0;
    this.int64(attributes?.node ?? 0)
      .int64(GENERATION)
      .int64(isNameVolatile ? volatileSeconds : LONG_CACHE_SECONDS);
    return attributes ? this.attributes(attributes, ioBytes) : this.zeros(16 + ATTRIBUTE_BYTES);
  }

  /** The size of a `struct fuse_direntplus`. */
  static directoryEntryBytes(name: RawName): number {
    return ENTRY_BYTES + 24 + name.length + (-name.length & 7);
  }

  /** Sends an answer, or an errno. Returns a negative errno if the kernel did not take it. */
  send(device: number, request: Request, answer: Answer, errno = 0): number {
    this.#length = HEADER_BYTES;
    if (typeof answer === 'function') answer(this);
    this.#view.setUint32(8, request.uniqueLow, true);
    this.#view.setUint32(12, request.uniqueHigh, true);
    return this.write(device, -errno, typeof answer === 'object' ? answer : undefined);
  }

  /** A notification is a reply to no request, with its kind in the place of the status. */
  startNotification(): this {
    this.#length = HEADER_BYTES - 8;
    return this.int64(0);
  }

  /** Sends what has been built, followed by `parts`. */
  write(device: number, status: number, parts?: readonly Buffer[]): number {
    this.#finishHeader(status, parts ? totalLength(parts) : 0);
    const few = parts && parts.length > MAX_REPLY_PARTS ? [Buffer.concat(parts)] : parts;
    return writeReply(device, this.#bytes, this.#length, few);
  }

  /** What has been built, for another thread to send. */
  copy(status: number): Buffer {
    this.#finishHeader(status, 0);
    return Buffer.from(this.#bytes.subarray(0, this.#length));
  }

  #finishHeader(status: number, followingBytes: number): void {
    this.#view.setUint32(0, this.#length + followingBytes, true);
    this.#view.setInt32(4, status, true);
  }

  #stat(attributes: Attributes, ioBytes: number): this {
    const { ino, size, atime, mtime, ctime, mode, nlink, uid, gid, rdev } = attributes;
    this.int64(ino).int64(size).int64(sectorsOf(attributes));
    this.int64(atime.seconds).int64(mtime.seconds).int64(ctime.seconds);
    this.uint32(atime.nanoseconds).uint32(mtime.nanoseconds).uint32(ctime.nanoseconds);
    this.uint32(mode).uint32(nlink).uint32(uid).uint32(gid).uint32(rdev);
    return this.uint32(ioBytes).uint32(0);
  }
}
