import { availableParallelism } from 'node:os';
import { WorkerClient } from '../support/worker-calls.js';
import type { IngestApi } from './worker.js';

const MAX_WORKERS = Math.min(availableParallelism(), 6);

/** The threads that chunk, hash and compress. They start when there is work for them. */
export class WorkerPool {
  readonly #workers: WorkerClient<IngestApi>[] = [];

  leastBusy(): WorkerClient<IngestApi> {
    let best = this.#workers[0];
    for (const worker of this.#workers) {
      if (best && worker.callsInFlight < best.callsInFlight) best = worker;
    }
    if (best === undefined || (best.callsInFlight > 0 && this.#workers.length < MAX_WORKERS)) {
      best = new WorkerClient(new URL('./worker.js', import.meta.url));
      this.#workers.push(best);
    }
    return best;
  }

  async close(): Promise<void> {
    await Promise.all(this.#workers.splice(0).map((worker) => worker.close()));
  }
}

/** Keeps a few blocks of one size for reuse, because fresh memory costs a page fault per 4 KiB. */
export class MemoryPool {
  readonly #blockBytes: number;
  readonly #maxSpare: number;
  readonly #spare: ArrayBuffer[] = [];

  constructor(blockBytes: number, maxSpare: number) {
    this.#blockBytes = blockBytes;
    this.#maxSpare = maxSpare;
  }

  take(): Buffer<ArrayBuffer> {
    const memory = this.#spare.pop();
    return memory ? Buffer.from(memory) : Buffer.allocUnsafeSlow(this.#blockBytes);
  }

  giveBack(memory: ArrayBuffer): void {
    if (memory.byteLength === this.#blockBytes && this.#spare.length < this.#maxSpare) this.#spare.push(memory);
  }
}
