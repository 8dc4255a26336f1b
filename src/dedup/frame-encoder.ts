import type { FrameAddress } from '../container/frame.js';
import { KIB } from '../util/bytes.js';
import { MemoryPool } from '../util/memory-pool.js';
import { MAX_CHUNK_BYTES } from './chunker.js';
import { FrameBuilder, type FrameSort } from './frame-builder.js';
import type { IngestWorkers } from './worker-pool.js';

const MAX_FRAME_BYTES = 512 * KIB;
const MAX_FRAMES_IN_FLIGHT = 16;

/** Starts frames, and has the workers compress them. */
export class FrameEncoder {
  readonly frameBytes: number;
  /** Stored size over raw size, lately. It predicts the size of frames that are not yet compressed. */
  recentRatio = 1;
  readonly #workers: IngestWorkers;

  readonly #memory: MemoryPool;
  readonly #inFlight = new Set<Promise<unknown>>();

  constructor(workers: IngestWorkers, containerBytes: number) {
    this.frameBytes = Math.min(MAX_FRAME_BYTES, Math.floor(containerBytes / 4));
    this.#workers = workers;

    this.#memory = new MemoryPool(this.frameBytes + MAX_CHUNK_BYTES, 2 * MAX_FRAMES_IN_FLIGHT);
  }

  startFrame(sort: FrameSort): FrameBuilder {
    return new FrameBuilder(sort, this.#memory.take());
  }

  /** Takes the builder's memory away. */
  async encode(frame: FrameBuilder, address: FrameAddress): Promise<Buffer> {
    const call = this.#workers.leastBusy().call('encode', {
      memory: frame.data.buffer,
      kind: frame.kind,
      scope: frame.scope,
      offsets: frame.offsets,
      deltas: frame.deltas,
      fingerprints: new Uint8Array(frame.fingerprints),
      address,
      compression: frame.compression,
    });
    this.#inFlight.add(call);
    const { stored } = await call;
    this.#inFlight.delete(call);
    this.#memory.giveBack(frame.data);
    if (frame.length >= this.frameBytes) this.recentRatio = stored.byteLength / frame.length;
    return Buffer.from(stored);
  }

  async waitForRoom(): Promise<void> {
    while (this.#inFlight.size >= MAX_FRAMES_IN_FLIGHT) await Promise.race(this.#inFlight);
  }
}
