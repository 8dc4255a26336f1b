import { MAX_SECONDS, type Timestamp } from '../snapshot/metadata.js';
import { rawName, type RawName } from '../util/raw-name.js';
import { NO_PROCESS, type AttributeChanges, type Caller, type NodeId, type Place } from '../vfs/types.js';
import { Opcode, SETATTR_FLAG, WRITE_FLAG } from './protocol.js';

const HEADER_BYTES = 40;
const WRITEBACK: Caller = { uid: 0, gid: 0, pid: NO_PROCESS };

/**
 * One request from the kernel. Offsets count from the end of its header. The next request overwrites
 * the arguments, so a handler reads them before it waits for anything.
 */
export class Request implements Caller {
  readonly opcode: Opcode;
  readonly uniqueLow: number;
  readonly uniqueHigh: number;
  readonly node: NodeId;
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #length: number;

  constructor(bytes: Buffer, view: DataView, length: number) {
    this.#bytes = bytes;
    this.#view = view;
    this.#length = length;
    this.opcode = view.getUint32(4, true);
    this.uniqueLow = view.getUint32(8, true);
    this.uniqueHigh = view.getUint32(12, true);
    this.node = this.uint64(16 - HEADER_BYTES);
    this.uid = view.getUint32(24, true);
    this.gid = view.getUint32(28, true);
    this.pid = view.getUint32(32, true);
  }

  /** Of a request that creates a file. */
  get umask(): number {
    return this.uint32(this.opcode === Opcode.Mkdir ? 4 : 8);
  }

  /** Of a write. The kernel writes the pages of a shared mapping on nobody's behalf. */
  get writer(): Caller {
    return this.uint32(20) & WRITE_FLAG.fromCache ? WRITEBACK : this;
  }

  /** Of a setattr. */
  attributeChanges(): AttributeChanges {
    const valid = this.uint32(0);
    const time = (given: number, now: number, seconds: number, nanoseconds: number): Timestamp | 'now' | undefined => {
      if (valid & now) return 'now';
      return valid & given ? this.#timestamp(seconds, nanoseconds) : undefined;
    };
    return {
      size: valid & SETATTR_FLAG.size ? this.uint64(16) : undefined,
      atime: time(SETATTR_FLAG.atime, SETATTR_FLAG.atimeNow, 32, 56),
      mtime: time(SETATTR_FLAG.mtime, SETATTR_FLAG.mtimeNow, 40, 60),
      mode: valid & SETATTR_FLAG.mode ? this.uint32(68) : undefined,
      uid: valid & SETATTR_FLAG.uid ? this.uint32(76) : undefined,
      gid: valid & SETATTR_FLAG.gid ? this.uint32(80) : undefined,
      clearSetId: (valid & SETATTR_FLAG.clearSetId) !== 0,
    };
  }

  uint32(offset: number): number {
    return this.#view.getUint32(HEADER_BYTES + offset, true);
  }

  /** Inexact above 2^53, which is far past every limit that the vfs checks. */
  uint64(offset: number): number {
    return this.uint32(offset) + this.uint32(offset + 4) * 2 ** 32;
  }

  #timestamp(secondsOffset: number, nanosecondsOffset: number): Timestamp {
    const seconds = this.uint32(secondsOffset) + (this.uint32(secondsOffset + 4) | 0) * 2 ** 32;
    return {
      seconds: Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, seconds)),
      nanoseconds: this.uint32(nanosecondsOffset),
    };
  }

  /** A string that ends in NUL. */
  name(offset: number): RawName {
    const start = HEADER_BYTES + offset;
    return rawName(this.#bytes, start, this.#bytes.indexOf(0, start));
  }

  /** A name in the directory that the request is about. */
  place(nameOffset: number): Place {
    return { directory: this.node, name: this.name(nameOffset) };
  }

  /** A view of everything from an offset on. */
  rest(offset: number): Buffer {
    return this.#bytes.subarray(HEADER_BYTES + offset, this.#length);
  }
}
