import { LRUCache } from 'lru-cache';
import { withFrameAddress } from '../container/container.js';
import { decodeFrame, runBytes, type Frame, type FrameAddress } from '../container/frame.js';
import { frameOf, type Run } from '../container/run.js';
import type { Piece } from '../snapshot/piece.js';
import type { ObjectStore } from '../store/object-store.js';
import { andThen, mapEventually, type Eventually } from '../support/async.js';
import { copyOf } from '../support/memory-pool.js';
import { ContainerCache } from './container-cache.js';

/** Supplies the frames that have not reached the store. */
export type UnstoredFrames = (address: FrameAddress) => Frame | Promise<Buffer> | undefined;

/** The part of the cache that holds frames ready to read. */
const DECODED_SHARE = 1 / 4;

function addressOf(run: Run): FrameAddress {
  return { container: run.container, number: frameOf(run) };
}

/** Gives the bytes that a reference stands for, or a DamageError. Callers must not change them. */
export class ChunkReader {
  readonly #containers: ContainerCache;
  readonly #frames: LRUCache<string, Frame>;
  readonly #unstored: UnstoredFrames;

  constructor(store: ObjectStore, cacheBytes: number, unstored: UnstoredFrames = () => undefined) {
    const decodedBytes = Math.ceil(cacheBytes * DECODED_SHARE);
    this.#containers = new ContainerCache(store, cacheBytes - decodedBytes);
    this.#frames = new LRUCache({ maxSize: decodedBytes });
    this.#unstored = unstored;
  }

  readRun(run: Run): Eventually<Buffer> {
    const address = addressOf(run);
    const fail = (error: unknown): never => {
      this.#containers.forget(run.container);
      throw withFrameAddress(error, address);
    };
    try {
      const bytes = this.#readRun(run, address);
      return bytes instanceof Promise ? bytes.catch(fail) : bytes;
    } catch (error) {
      return fail(error);
    }
  }

  /** Parts that are bytes already pass through. */
  readParts(parts: readonly (Piece | Buffer)[]): Eventually<Buffer[]> {
    return mapEventually(parts, (part) => {
      if (Buffer.isBuffer(part)) return part;
      if (part.run === undefined) return Buffer.alloc(part.length);
      return andThen(this.readRun(part.run), (bytes) => bytes.subarray(part.skip, part.skip + part.length));
    });
  }

  /** Starts to fetch what will be read soon. */
  readAhead(pieces: readonly Piece[]): void {
    for (const { run } of pieces) {
      if (run && !this.#unstored(addressOf(run))) this.#containers.prefetch(run.container);
    }
  }

  #readRun(run: Run, address: FrameAddress): Eventually<Buffer> {
    const key = `${address.container}.${address.number}`;
    const cached = this.#frames.get(key);
    if (cached) return runBytes(cached, run);
    const source = this.#unstored(address) ?? this.#containers.storedFrame(address);
    // The memory of a frame that is still filling will be used again.
    if ('offsets' in source) return copyOf(runBytes(source, run));
    return andThen(source, (stored) => {
      const frame = this.#frames.get(key) ?? decodeFrame(stored, address);
      this.#frames.set(key, frame, { size: frame.data.length + frame.fingerprints.length + 1 });
      return runBytes(frame, run);
    });
  }
}
