import { isPromising } from '../container/compression.js';
import { encodeFrame, FRAME_MARGINS, layOutFrameInPlace, type FrameAddress } from '../container/frame.js';
import { freeArrayBuffer } from '../native/addon.js';
import { stampChecksums, type Unstamped } from '../native/checksums.js';
import { batchedInTurn } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';
import { MAX_CHUNK_BYTES } from './chunker.js';
import { FrameBuilder, type FrameSort } from './frame-builder.js';
import type { IngestWorkers } from './worker-pool.js';
import type { EncodeRequest } from './worker.js';

/** A frame ends with the chunk that takes it past this. */
const FULL_FRAME_BYTES = 512 * KIB;
export const MAX_FRAME_DATA_BYTES = FULL_FRAME_BYTES + MAX_CHUNK_BYTES;
const MAX_FRAMES_IN_FLIGHT = 24;
/** Each call may have to wake a thread. */
const FRAMES_PER_CALL = 4;
const PLAIN_FRAMES_PER_JOB = 16;
/** About the frames of the containers that may be on their way to the store. */
const MAX_SPARE_PLAIN_BLOCKS = 72;

/**
 * Starts frames, and has the workers compress them. While the data does not compress, a frame is *plain*: it is stored
 * from the memory in which it was built, and no worker sees it.
 */
export class FrameEncoder {
  readonly frameBytes: number;
  /** Stored size over raw size, lately. It predicts the size of frames that are not yet compressed. */
  recentRatio = 1;
  readonly #workers: IngestWorkers;

  readonly #sharedMemory: MemoryPool;
  readonly #plainMemory: MemoryPool;
  /** The blocks of the plain frames that are being built or stored. */
  readonly #plainBlocks = new WeakMap<ArrayBufferLike, Buffer>();
  readonly #inFlight = new Set<Promise<unknown>>();
  readonly #stamp = batchedInTurn(PLAIN_FRAMES_PER_JOB, async (frames: Unstamped[]) => {
    await stampChecksums(frames);
    return frames.map(({ block }) => block);
  });
  readonly #callWorker = batchedInTurn(FRAMES_PER_CALL, async (requests: EncodeRequest[]) =>
    this.#workers.leastBusy().call('encode', requests),
  );

  constructor(workers: IngestWorkers, containerBytes: number) {
    this.frameBytes = Math.min(FULL_FRAME_BYTES, Math.floor(containerBytes / 4));
    this.#workers = workers;

    const dataBytes = this.frameBytes + MAX_CHUNK_BYTES;
    this.#sharedMemory = new MemoryPool(dataBytes, MAX_FRAMES_IN_FLIGHT + 12);
    const plainBytes = FRAME_MARGINS.before + dataBytes + FRAME_MARGINS.after;
    this.#plainMemory = new MemoryPool(plainBytes, MAX_SPARE_PLAIN_BLOCKS, { isShared: false });
  }

  startFrame(sort: FrameSort): FrameBuilder {
    const isLikelyPlain = sort.kind === 'data' && (sort.compression === 'off' || this.recentRatio > 1);
    if (!isLikelyPlain) return new FrameBuilder(sort, this.#sharedMemory.take());
    const block = this.#plainMemory.take();
    this.#plainBlocks.set(block.buffer, block);
    return new FrameBuilder(sort, block.subarray(FRAME_MARGINS.before, -FRAME_MARGINS.after), { copiesLate: true });
  }

  /** Takes the builder's memory away. A plain frame is sampled only once it has its bytes, and may then be compressed. */
  async encode(frame: FrameBuilder, address: FrameAddress): Promise<Buffer> {
    if (!this.#plainBlocks.has(frame.data.buffer)) return this.#compress(frame, frame.data, address);
    const data = frame.data.subarray(0, frame.length);
    // A short frame would keep a whole block for a few bytes.
    if (frame.length < this.frameBytes) {
      frame.copyNow();
    } else {
      const stored = await this.#finishPlain(frame, data, address);
      if (frame.compression === 'off' || !isPromising(data)) return stored;
    }
    const shared = this.#sharedMemory.take();
    copyInto(shared, 0, data);
    this.free(data);
    return this.#compress(frame, shared, address);
  }

  /** For what `encode` gave. A view of it that is still in use then no longer passes for that frame. */
  free({ buffer }: Buffer): void {
    const block = this.#plainBlocks.get(buffer);
    this.#plainBlocks.delete(buffer);
    if (block) this.#plainMemory.giveBack(block);
    else freeArrayBuffer(buffer);
  }

  async waitForRoom(): Promise<void> {
    while (this.#inFlight.size >= MAX_FRAMES_IN_FLIGHT) await Promise.race(this.#inFlight);
  }

  #finishPlain(frame: FrameBuilder, data: Buffer, address: FrameAddress): Promise<Buffer> {
    const { kind, scope, offsets, deltas, fingerprints, copies } = frame;
    const { block, seed } = layOutFrameInPlace({ kind, scope, offsets, deltas, fingerprints, data }, address);
    const headerBytes = data.byteOffset - block.byteOffset;
    const fills = frame.takeFills().map(({ at, source }) => ({ at: headerBytes + at, source }));
    const stamping = this.#stamp({ block, seed, fills });
    copies?.waitFor(stamping);
    return stamping;
  }

  /** Starting a worker costs more than many frames. So none is started for a short one, or one that does not shrink. */
  async #compress(frame: FrameBuilder, memory: Buffer, address: FrameAddress): Promise<Buffer> {
    const stored = this.#workers.isReady
      ? await this.#compressOnWorker(frame, memory, address)
      : this.#compressHere(frame, memory, address);
    this.#sharedMemory.giveBack(memory);
    if (frame.length < this.frameBytes) return stored;
    this.recentRatio = stored.length / frame.length;
    if (this.recentRatio <= 1) this.#workers.start(2);
    return stored;
  }

  #compressHere(frame: FrameBuilder, memory: Buffer, address: FrameAddress): Buffer {
    const { kind, scope, offsets, deltas, compression, fingerprints } = frame;
    const data = memory.subarray(0, frame.length);
    return encodeFrame({ kind, scope, offsets, deltas, fingerprints, data }, address, compression);
  }

  async #compressOnWorker(frame: FrameBuilder, memory: Buffer, address: FrameAddress): Promise<Buffer> {
    const { kind, scope, offsets, deltas, compression, fingerprintText: fingerprints } = frame;
    const request = { memory: memory.buffer, kind, scope, offsets, deltas, fingerprints, address, compression };
    const call = this.#callWorker(request);
    this.#inFlight.add(call);
    const stored = await call;
    this.#inFlight.delete(call);
    return Buffer.from(stored);
  }
}
