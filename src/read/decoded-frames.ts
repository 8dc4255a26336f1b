import {
  decodeFrame,
  frameKey,
  parseFrame,
  unpackFrame,
  viewOfFrame,
  type Frame,
  type FrameAddress,
} from '../container/frame.js';
import { KIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';

/** Blocks come in multiples of this, so that one frame's block fits another. */
const BLOCK_STEP_BYTES = 64 * KIB;
const MAX_SPARES_PER_SIZE = 8;
/** The one to drop is chosen from this many of the least recently used. */
const MAX_CANDIDATES = 64;
/** Reads come slightly out of order, so the latest frames may be needed again although the plan has passed them. */
const SPARED_FRAMES = 8;

interface Entry {
  readonly address: FrameAddress;
  readonly frame: Frame;
  /** Its data lies in the stored frame, whose memory is not ours to use again. */
  readonly isView: boolean;
}

function bytesOf({ data, fingerprints }: Frame): number {
  return data.buffer.byteLength + fingerprints.length + 1;
}

/**
 * The frames that were decompressed last. Their memory is used again, because V8 collects its whole heap
 * for each 64 MiB of new buffers.
 */
export class DecodedFrames {
  readonly #capacityBytes: () => number;
  readonly #nextUse: (address: FrameAddress) => number;
  /** Least recently used first. */
  readonly #frames = new Map<string, Entry>();
  #bytes = 0;
  #latest: Entry | undefined;
  readonly #spares = new Map<number, ArrayBufferLike[]>();
  /** A reader may still be looking at these. */
  #dropped: ArrayBufferLike[] = [];
  /** The frames that are not compressed, by their stored bytes, which have been verified. */
  readonly #views = new WeakMap<Buffer, Frame>();

  constructor(capacityBytes: () => number, nextUse: (address: FrameAddress) => number) {
    this.#capacityBytes = capacityBytes;
    this.#nextUse = nextUse;
  }

  has(address: FrameAddress): boolean {
    return this.#frames.has(frameKey(address));
  }

  find(address: FrameAddress): Frame | undefined {
    const key = frameKey(address);
    const entry = this.#frames.get(key);
    if (entry && entry !== this.#latest) {
      this.#frames.delete(key);
      this.#frames.set(key, (this.#latest = entry));
    }
    return entry?.frame;
  }

  decode(stored: Buffer, address: FrameAddress): Frame {
    return this.#keep({ address, frame: decodeFrame(stored, address, this.#allocate), isView: false });
  }

  /** For bytes that never change. Without compression they are verified once, and read where they lie. */
  decodeLasting(stored: Buffer, address: FrameAddress): Frame {
    let view = this.#views.get(stored);
    if (view === undefined) {
      const packed = parseFrame(stored, address);
      // A view would keep all of a larger read in memory.
      if (packed.isCompressed || stored.length < stored.buffer.byteLength)
        return this.#keep({ address, frame: unpackFrame(packed, this.#allocate), isView: false });
      this.#views.set(stored, (view = viewOfFrame(packed)));
    }
    return this.#keep({ address, frame: view, isView: true });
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

  #keep(entry: Entry): Frame {
    const { address, frame } = entry;
    this.#drop(address);
    const capacityBytes = this.#capacityBytes();
    if (bytesOf(frame) > capacityBytes) return frame;
    while (this.#bytes + bytesOf(frame) > capacityBytes) this.#drop(this.#leastNeeded());
    this.#frames.set(frameKey(address), (this.#latest = entry));
    this.#bytes += bytesOf(frame);
    return frame;
  }

  /** An old snapshot takes turns among more frames than fit, and then the least recently used is the next one needed. */
  #leastNeeded(): FrameAddress {
    let left = Math.min(MAX_CANDIDATES, this.#frames.size - SPARED_FRAMES);
    let chosen: { address: FrameAddress; nextUse: number } | undefined;
    for (const { address } of this.#frames.values()) {
      const nextUse = this.#nextUse(address);
      if (chosen === undefined || nextUse > chosen.nextUse) chosen = { address, nextUse };
      if (--left <= 0 || nextUse === Infinity) break;
    }
    return defined(chosen).address;
  }

  #drop(address: FrameAddress): void {
    const entry = this.#frames.get(frameKey(address));
    if (entry === undefined) return;
    this.#frames.delete(frameKey(address));
    this.#bytes -= bytesOf(entry.frame);
    if (!entry.isView && this.#dropped.length < MAX_SPARES_PER_SIZE) this.#dropped.push(entry.frame.data.buffer);
  }

  readonly #allocate = (length: number): Buffer => {
    if (length < BLOCK_STEP_BYTES) return Buffer.allocUnsafeSlow(length);
    const blockBytes = Math.ceil(length / BLOCK_STEP_BYTES) * BLOCK_STEP_BYTES;
    const block = this.#spares.get(blockBytes)?.pop() ?? Buffer.allocUnsafeSlow(blockBytes).buffer;
    return Buffer.from(block, 0, length);
  };
}
