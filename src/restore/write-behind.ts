import { dropFromPageCache } from '../native/file-jobs.js';
import { SerialQueue } from '../util/async.js';

/**
 * Sends a file to the disk while it is being written, and drops what has arrived from the page cache. So it reuses a few
 * warm pages and evicts nobody else's. The writer does not wait for it: on a slow disk it just falls behind.
 */
export class WriteBehind {
  readonly #descriptor: number;
  readonly #drops = new SerialQueue();
  #isStopped = false;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  /** All before `end` has been written. */
  noteWritten(end: number): void {
    // From the start each time, since pages that were still on their way have stayed.
    void this.#drops.run(() => (this.#isStopped ? undefined : dropFromPageCache(this.#descriptor, end)));
  }

  /** Await it before the descriptor is closed. */
  stop(): Promise<void> {
    this.#isStopped = true;
    return this.#drops.idle();
  }
}
