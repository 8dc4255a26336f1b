import type { FrameAddress } from '../container/frame.js';
import { inBatches } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { MemoryPool } from '../util/memory-pool.js';
import { MAX_CHUNK_BYTES } from './chunker.js';
import { FrameBuilder, type FrameSort } from './frame-builder.js';
import type { IngestWorkers } from './worker-pool.js';
import type { EncodeRequest } from './worker.js';

const MAX_FRAME_BYTES = 512 * KIB;
const MAX_FRAMES_IN_FLIGHT = 24;
/** Waking a thread costs about as much as a frame that does not compress. */
const FRAMES_PER_CALL = 4;

interface WaitingFrame {
  readonly request: EncodeRequest;
  readonly settle: (stored: Promise<ArrayBuffer>) => void;
}

/** Starts frames, and has the workers compress them. */
export class FrameEncoder {
  readonly frameBytes: number;
  /** Stored size over raw size, lately. It predicts the size of frames that are not yet compressed. */
  recentRatio = 1;
  readonly #workers: IngestWorkers;

  readonly #memory: MemoryPool;
  readonly #inFlight = new Set<Promise<unknown>>();
  /** Those that have ended in this turn. */
  readonly #waiting: WaitingFrame[] = [];

  constructor(workers: IngestWorkers, containerBytes: number) {
    this.frameBytes = Math.min(MAX_FRAME_BYTES, Math.floor(containerBytes / 4));
    this.#workers = workers;

    this.#memory = new MemoryPool(this.frameBytes + MAX_CHUNK_BYTES, MAX_FRAMES_IN_FLIGHT + 12);
  }

  startFrame(sort: FrameSort): FrameBuilder {
    return new FrameBuilder(sort, this.#memory.take());
  }

  /** Takes the builder's memory away. */
  async encode(frame: FrameBuilder, address: FrameAddress): Promise<Buffer> {
    const { kind, scope, offsets, deltas, compression, fingerprintText: fingerprints } = frame;
    const request = { memory: frame.data.buffer, kind, scope, offsets, deltas, fingerprints, address, compression };
    const call = new Promise<ArrayBuffer>((settle) => {
      if (this.#waiting.push({ request, settle }) === 1) queueMicrotask(() => this.#sendWaiting());
    });
    this.#inFlight.add(call);
    const stored = await call;
    this.#inFlight.delete(call);
    this.#memory.giveBack(frame.data);
    if (frame.length >= this.frameBytes) this.recentRatio = stored.byteLength / frame.length;
    return Buffer.from(stored);
  }

  async waitForRoom(): Promise<void> {
    while (this.#inFlight.size >= MAX_FRAMES_IN_FLIGHT) await Promise.race(this.#inFlight);
  }

  #sendWaiting(): void {
    for (const frames of inBatches(this.#waiting.splice(0), FRAMES_PER_CALL)) {
      const call = this.#call(frames.map(({ request }) => request));
      for (const [position, { settle }] of frames.entries()) settle(call.then((stored) => defined(stored[position])));
    }
  }

  async #call(requests: EncodeRequest[]): Promise<ArrayBuffer[]> {
    return this.#workers.leastBusy().call('encode', requests);
  }
}
