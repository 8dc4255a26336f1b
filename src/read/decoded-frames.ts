import { LRUCache } from 'lru-cache';
import { decodeFrame, frameKey, parseFrame, type Frame, type FrameAddress } from '../container/frame.js';
import { ignore } from '../support/async.js';
import { KIB } from '../support/bytes.js';
import { defined } from '../support/errors.js';
import { copyInto } from '../support/memory-pool.js';
import { WorkerClient } from '../support/worker-calls.js';
import type { DecodeApi } from './decode-worker.js';

/** Blocks come in multiples of this, so that one frame's block fits another. */
const BLOCK_STEP_BYTES = 192 * KIB;
const MIN_POOLED_BYTES = 64 * KIB;
const MAX_SPARES_PER_SIZE = 16;
const MAX_DECODING = 12;

/**
 * The frames that were decompressed last. Their memory is used again, because V8 collects its whole heap
 * for each 64 MiB of new buffers.
 */
export class DecodedFrames {
  readonly #frames: LRUCache<string, Frame>;
  readonly #spares = new Map<number, ArrayBufferLike[]>();
  /** A reader may still be looking at these. */
  #dropped: ArrayBufferLike[] = [];
  readonly #decoding = new Map<string, Promise<void>>();
  #worker: WorkerClient<DecodeApi> | undefined;
  #isClosed = false;

  constructor(capacityBytes: number) {
    this.#frames = new LRUCache({
      maxSize: capacityBytes,
      sizeCalculation: ({ data, fingerprints }) => data.buffer.byteLength + fingerprints.length + 1,
      dispose: ({ data }) => {
        if (this.#dropped.length < MAX_SPARES_PER_SIZE) this.#dropped.push(data.buffer);
      },
    });
  }

  has(address: FrameAddress): boolean {
    return this.#frames.has(frameKey(address));
  }

  find(address: FrameAddress): Frame | undefined {
    return this.#frames.get(frameKey(address));
  }

  decode(stored: Buffer, address: FrameAddress): Frame {
    const frame = decodeFrame(stored, address, (length) => Buffer.from(this.#allocate(length), 0, length));
    this.#frames.set(frameKey(address), frame);
    return frame;
  }

  /** Defined while the worker has the frame. It never rejects. */
  decodingOf(address: FrameAddress): Promise<void> | undefined {
    return this.#decoding.size > 0 ? this.#decoding.get(frameKey(address)) : undefined;
  }

  /** Has a worker decompress a frame that is needed soon. Returns false while it has enough to do. */
  decodeAhead(stored: Buffer, address: FrameAddress): boolean {
    const key = frameKey(address);
    if (this.#isClosed || this.#frames.has(key) || this.#decoding.has(key)) return true;
    this.#worker ??= new WorkerClient(new URL('./decode-worker.js', import.meta.url));
    // Until its answer to its start has come, the reader is faster on its own.
    if (this.#worker.callsInFlight >= MAX_DECODING || this.#worker.callsInFlight > this.#decoding.size) return false;
    // Damage shows when the reader gets there.
    this.#decoding.set(
      key,
      this.#decodeOn(this.#worker, stored, address)
        .catch(ignore)
        .finally(() => this.#decoding.delete(key)),
    );
    return true;
  }

  /** Ends the life of every view of a frame that was handed out so far. */
  recycle(): void {
    if (this.#dropped.length === 0) return;
    for (const block of this.#dropped) {
      const spares = this.#spares.get(block.byteLength) ?? [];
      if (block.byteLength % BLOCK_STEP_BYTES === 0 && spares.length < MAX_SPARES_PER_SIZE)
        this.#spares.set(block.byteLength, [...spares, block]);
    }
    this.#dropped = [];
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#decoding.values());
    await this.#worker?.close();
  }

  async #decodeOn(worker: WorkerClient<DecodeApi>, stored: Buffer, address: FrameAddress): Promise<void> {
    const { payload, isCompressed, kind, scope, offsets, fingerprints, deltas } = parseFrame(stored, address);
    const length = defined(offsets.at(-1));
    if (!isCompressed || length < MIN_POOLED_BYTES) return;
    const block = this.#allocate(length + payload.length);
    copyInto(Buffer.from(block), length, payload);
    await worker.call('decompress', { payloadLength: payload.length, block, length });
    this.#frames.set(frameKey(address), {
      kind,
      scope,
      offsets,
      fingerprints,
      deltas,
      data: Buffer.from(block, 0, length),
    });
  }

  #allocate(length: number): ArrayBufferLike {
    if (length < MIN_POOLED_BYTES) return Buffer.allocUnsafeSlow(length).buffer;
    const blockBytes = Math.ceil(length / BLOCK_STEP_BYTES) * BLOCK_STEP_BYTES;
    return this.#spares.get(blockBytes)?.pop() ?? new SharedArrayBuffer(blockBytes);
  }
}
