import { withFrameAddress } from '../container/container.js';
import { runBytes, type Frame, type FrameAddress } from '../container/frame.js';
import { frameOf, type Run } from '../container/run.js';
import type { Piece } from '../snapshot/piece.js';
import type { ObjectStore } from '../store/object-store.js';
import { ignore, type Eventually } from '../support/async.js';
import { copyOf } from '../support/memory-pool.js';
import { ContainerCache } from './container-cache.js';
import { DecodedFrames } from './decoded-frames.js';

/** Supplies the frames that have not reached the store. */
export type UnstoredFrames = (address: FrameAddress) => Frame | Promise<Buffer> | undefined;

/** The part of the cache that holds frames ready to read. */
const DECODED_SHARE = 1 / 4;

function addressOf(run: Run): FrameAddress {
  return { container: run.container, number: frameOf(run) };
}

function keep(bytes: Eventually<Buffer>): Eventually<Buffer> {
  return bytes instanceof Promise ? bytes : copyOf(bytes);
}

/** Gives the bytes that a reference stands for, or a DamageError. */
export class ChunkReader {
  readonly #containers: ContainerCache;
  readonly #decoded: DecodedFrames;
  readonly #unstored: UnstoredFrames;

  constructor(store: ObjectStore, cacheBytes: number, unstored: UnstoredFrames = () => undefined) {
    const decodedBytes = Math.ceil(cacheBytes * DECODED_SHARE);
    this.#containers = new ContainerCache(store, cacheBytes - decodedBytes);
    this.#decoded = new DecodedFrames(decodedBytes);
    this.#unstored = unstored;
  }

  /** The result is the caller's to keep. */
  readRun(run: Run): Eventually<Buffer> {
    return keep(this.#view(run, 0, run.length));
  }

  /**
   * Parts that are bytes already pass through. A result that comes at once is borrowed: use it before anything
   * else can read or write. One that comes in a promise is the caller's to keep.
   */
  readParts(parts: readonly (Piece | Buffer)[]): Eventually<Buffer[]> {
    this.#decoded.recycle();
    const found: Eventually<Buffer>[] = [];
    let mustWait = false;
    for (const part of parts) {
      const bytes = this.#viewOfPart(part);
      if (bytes instanceof Promise) {
        // A later part may throw, and leave this one without a listener.
        bytes.catch(ignore);
        mustWait = true;
      }
      found.push(bytes);
    }
    return mustWait ? Promise.all(found.map(async (bytes) => keep(bytes))) : (found as Buffer[]);
  }

  /** Like `readParts`, but the result is always the caller's to keep. */
  copyParts(parts: readonly (Piece | Buffer)[]): Eventually<Buffer[]> {
    const found = this.readParts(parts);
    return found instanceof Promise ? found : found.map(copyOf);
  }

  /** Like `readParts`, but undefined if the store would have to be asked, or the bytes are damaged. */
  readAtHand(pieces: readonly Piece[]): Buffer[] | undefined {
    if (pieces.some(({ run }) => run && !this.#containers.has(run.container))) return undefined;
    try {
      return this.readParts(pieces) as Buffer[];
    } catch {
      return undefined;
    }
  }

  /** Starts to fetch what will be read soon. */
  readAhead(pieces: readonly Piece[]): void {
    for (const { run } of pieces) {
      if (run && !this.#unstored(addressOf(run))) this.#containers.prefetch(run.container);
    }
  }

  #viewOfPart(part: Piece | Buffer): Eventually<Buffer> {
    if (Buffer.isBuffer(part)) return part;
    return part.run ? this.#view(part.run, part.skip, part.length) : Buffer.alloc(part.length);
  }

  /** A view if the bytes are at hand, and otherwise a promise of a copy. */
  #view(run: Run, skip: number, length: number): Eventually<Buffer> {
    const address = addressOf(run);
    const slice = (frame: Frame): Buffer => runBytes(frame, run).subarray(skip, skip + length);
    const decode = (stored: Buffer): Frame => this.#decoded.find(address) ?? this.#decoded.decode(stored, address);
    const fail = (error: unknown): never => {
      this.#containers.forget(run.container);
      throw withFrameAddress(error, address);
    };
    try {
      const source = this.#decoded.find(address) ?? this.#unstored(address) ?? this.#containers.storedFrame(address);
      if (source instanceof Promise) return source.then((stored) => copyOf(slice(decode(stored)))).catch(fail);
      return slice('offsets' in source ? source : decode(source));
    } catch (error) {
      return fail(error);
    }
  }
}
