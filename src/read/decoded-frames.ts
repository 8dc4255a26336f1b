import { LRUCache } from 'lru-cache';
import { decodeFrame, frameKey, type Frame, type FrameAddress } from '../container/frame.js';
import { KIB } from '../util/bytes.js';

/** Blocks come in multiples of this, so that one frame's block fits another. */
const BLOCK_STEP_BYTES = 64 * KIB;
const MAX_SPARES_PER_SIZE = 8;

/**
 * The frames that were decompressed last. Their memory is used again, because V8 collects its whole heap
 * for each 64 MiB of new buffers.
 */
export class DecodedFrames {
  readonly #frames: LRUCache<string, Frame>;
  readonly #spares = new Map<number, ArrayBufferLike[]>();
  /** A reader may still be looking at these. */
  #dropped: ArrayBufferLike[] = [];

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
    const frame = decodeFrame(stored, address, (length) => this.#allocate(length));
    this.#frames.set(frameKey(address), frame);
    return frame;
  }

  /** Ends the life of every view of a frame that was handed out so far. */
  recycle(): void {
    if (this.#dropped.length === 0) return;
    for (const block of this.#dropped) {
      const spares = this.#spares.get(block.byteLength) ?? [];
      if (spares.length < MAX_SPARES_PER_SIZE) this.#spares.set(block.byteLength, [...spares, block]);
    }
    this.#dropped = [];
  }

  #allocate(length: number): Buffer {
    if (length < BLOCK_STEP_BYTES) return Buffer.allocUnsafeSlow(length);
    const blockBytes = Math.ceil(length / BLOCK_STEP_BYTES) * BLOCK_STEP_BYTES;
    const block = this.#spares.get(blockBytes)?.pop() ?? Buffer.allocUnsafeSlow(blockBytes).buffer;
    return Buffer.from(block, 0, length);
  }
}
