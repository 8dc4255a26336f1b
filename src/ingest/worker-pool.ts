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
