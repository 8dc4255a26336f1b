import { ignore } from '../util/async.js';

/** A frame that has noted ranges of a batch's memory, and not copied them yet. */
export interface WaitingFrame {
  copyNow(): void;
}

/**
 * The copies out of one batch's memory that were not made as its chunks were packed. Packing a batch takes no wait,
 * and a plain frame that fills up meanwhile has another thread copy its bytes.
 */
export class LateCopies {
  readonly memory: Buffer;
  readonly #frames: WaitingFrame[] = [];
  readonly #jobs: Promise<unknown>[] = [];

  constructor(memory: Buffer) {
    this.memory = memory;
  }

  addFrame(frame: WaitingFrame): void {
    this.#frames.push(frame);
  }

  waitFor(copy: Promise<unknown>): void {
    this.#jobs.push(copy);
  }

  /** Call it before any wait, after which a reader could look at a frame. The memory is free once it has resolved. */
  end(): Promise<void> {
    for (const frame of this.#frames) frame.copyNow();
    return Promise.allSettled(this.#jobs).then(ignore);
  }
}

/** Where a chunk lies in a batch's memory. */
export interface ChunkInBatch {
  readonly copies: LateCopies;
  readonly start: number;
}
