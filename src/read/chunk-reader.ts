import { withFrameAddress } from '../container/container.js';
import { runBytes } from '../container/frame-chunks.js';
import { addressOf, parseFrame, type Frame, type FrameAddress, type PackedFrame } from '../container/frame.js';
import { storedRuns, type Run } from '../container/run.js';
import type { Piece } from '../snapshot/piece.js';
import { andThen, ignore, type Eventually } from '../util/async.js';
import { DamageError } from '../util/errors.js';
import { copyOf } from '../util/memory-pool.js';
import type { Read, ReadSource } from './cache-policy.js';
import { DecodedFrames } from './decoded-frames.js';
import { FrameCache, type CacheOptions } from './frame-cache.js';
import type { FrameFetcher } from './frame-fetcher.js';
import { wholeChunks, type WholeChunk } from './whole-chunks.js';

/** Supplies the frames that have not reached the store. */
export type UnstoredFrames = (address: FrameAddress) => Frame | Promise<Buffer> | undefined;

export interface ChunkReaderOptions extends Pick<CacheOptions, 'policy' | 'readAhead'> {
  readonly cacheBytes: number;
  readonly unstored: UnstoredFrames;
}

/** The part of the cache that holds frames ready to read. They get as much again if the stored frames leave it free. */
const DECODED_SHARE = 1 / 8;

/** Gives the bytes that a reference stands for, or a DamageError. */
export class ChunkReader {
  readonly #unstored: UnstoredFrames;
  readonly #stored: FrameCache;
  readonly #decoded: DecodedFrames;
  readonly #inFlight = new Set<Promise<unknown>>();

  constructor(fetcher: FrameFetcher, { cacheBytes, policy, readAhead, unstored }: ChunkReaderOptions) {
    this.#unstored = unstored;
    const decodedBytes = Math.ceil(cacheBytes * DECODED_SHARE);
    const isElsewhere = (address: FrameAddress): boolean => unstored(address) !== undefined;
    this.#stored = new FrameCache(fetcher, {
      capacityBytes: cacheBytes - decodedBytes,
      policy,
      readAhead,
      isElsewhere,
    });
    this.#decoded = new DecodedFrames(
      () => decodedBytes + Math.min(decodedBytes, this.#stored.freeBytes),
      (address) => this.#stored.policy.nextUse(address),
    );
  }

  /** Tells the cache where a reader is, before the read. */
  noteRead(source: ReadSource, read: Read): void {
    this.#stored.policy.noteRead(source, read);
  }

  /** A page of a tree. The result is the caller's to keep. */
  readRun(run: Run): Eventually<Buffer> {
    return this.withFrame(addressOf(run), (frame) => copyOf(runBytes(frame, run)));
  }

  /** A page that may be read soon. */
  expectRun(run: Run): void {
    if (!this.#decoded.has(addressOf(run))) this.#stored.expect(addressOf(run));
  }

  /** `use` must keep no view of the frame. If it finds damage, it is called once more with a fresh copy. */
  withFrame<T>(address: FrameAddress, use: (frame: Frame) => T): Eventually<T> {
    return this.#withFrame(address, false, use, use);
  }

  /**
   * A stored frame, for another thread to decompress. `use` must keep no view of it. The result is undefined if the
   * frame is damaged, or `use` finds it so. An ordinary read deals with that.
   */
  async withPackedFrame<T>(address: FrameAddress, use: (frame: PackedFrame) => T): Promise<T | undefined> {
    try {
      return use(parseFrame(await this.#stored.get(address, true), address));
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  wholeChunks(run: Run, skip: number, length: number): Eventually<WholeChunk[]> {
    const chunks = wholeChunks((of, use) => this.#withFrame(addressOf(of), true, use, use), run, skip, length);
    return chunks instanceof Promise ? this.#track(chunks) : chunks;
  }

  /**
   * Parts that are bytes already pass through. A result that comes at once is a view: use it before anything
   * else can read or write. One that comes in a promise is the caller's to keep.
   */
  readParts(parts: readonly (Piece | Buffer)[]): Eventually<Buffer[]> {
    this.#decoded.recycle();
    const found: Eventually<Buffer>[] = [];
    let mustWait = false;
    for (const part of parts) {
      const bytes = this.#viewOf(part);
      if (bytes instanceof Promise) {
        // A later part may throw, and leave this one without a listener.
        bytes.catch(ignore);
        mustWait = true;
      }
      found.push(bytes);
    }
    if (!mustWait) return found as Buffer[];
    return Promise.all(found.map((bytes) => (bytes instanceof Promise ? bytes : Promise.resolve(copyOf(bytes)))));
  }

  /** Like `readParts`, but the result is always the caller's to keep. */
  copyParts(parts: readonly (Piece | Buffer)[]): Eventually<Buffer[]> {
    const found = this.readParts(parts);
    return found instanceof Promise ? found : found.map(copyOf);
  }

  /** Lets the memory of old frames be used again. Nobody may still have a view of one. */
  recycle(): void {
    this.#decoded.recycle();
  }

  /** Resolves when the reads that are under way now have ended. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#inFlight);
  }

  /** Whether pieces can be read without asking the store. */
  isAtHand(pieces: readonly Piece[]): boolean {
    const isCached = (address: FrameAddress): boolean => this.#decoded.has(address) || this.#stored.has(address);
    return pieces.every(
      ({ run }) => run === undefined || storedRuns(run).every((stored) => isCached(addressOf(stored))),
    );
  }

  /** A view if the bytes are at hand, and otherwise a promise of a copy. */
  #viewOf(part: Piece | Buffer): Eventually<Buffer> {
    if (Buffer.isBuffer(part)) return part;
    const { run, skip, length } = part;
    if (run === undefined) return Buffer.alloc(length);
    if (run.delta) {
      return andThen(this.wholeChunks(run, skip, length), (chunks) =>
        Buffer.concat(chunks.map((chunk) => chunk.bytes.subarray(chunk.skip, chunk.skip + chunk.length))),
      );
    }
    const slice = (frame: Frame): Buffer => runBytes(frame, run).subarray(skip, skip + length);
    return this.#withFrame(addressOf(run), true, slice, (frame) => copyOf(slice(frame)));
  }

  #withFrame<T>(
    address: FrameAddress,
    isData: boolean,
    useNow: (frame: Frame) => T,
    useLater: (frame: Frame) => T,
  ): Eventually<T> {
    const own = this.#decoded.find(address) ?? this.#unstored(address);
    const source = own ?? this.#stored.get(address, isData);
    const decode = (stored: Buffer): Frame =>
      own ? this.#decoded.decode(stored, address) : this.#decoded.decodeLasting(stored, address);
    if (source instanceof Promise) {
      return this.#track(
        source
          .then((stored) => useLater(this.#decoded.find(address) ?? decode(stored)))
          .catch((error: unknown) => this.#retry(address, useLater, error)),
      );
    }
    try {
      return useNow('offsets' in source ? source : decode(source));
    } catch (error) {
      return this.#track(this.#retry(address, useLater, error));
    }
  }

  #track<T>(read: Promise<T>): Promise<T> {
    const untrack = (): void => void this.#inFlight.delete(read);
    this.#inFlight.add(read);
    read.then(untrack, untrack);
    return read;
  }

  async #retry<T>(address: FrameAddress, use: (frame: Frame) => T, failure: unknown): Promise<T> {
    if (!(failure instanceof DamageError)) throw failure;
    try {
      return use(this.#decoded.decode(await this.#stored.getAfresh(address), address));
    } catch (error) {
      throw withFrameAddress(error, address);
    }
  }
}
