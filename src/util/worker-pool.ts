import { availableParallelism } from 'node:os';
import { WorkerClient, type Methods } from './worker-calls.js';

const MAX_WORKERS = Math.min(availableParallelism(), 6);

/** Threads that run one script. They start when there is work for them. */
export class WorkerPool<Api extends Methods> {
  readonly #script: URL;
  readonly #workerData: unknown;
  readonly #workers: WorkerClient<Api>[] = [];
  #isClosed = false;

  constructor(script: URL, workerData?: unknown) {
    this.#script = script;
    this.#workerData = workerData;
  }

  /** Whether a call need not wait for a thread to start. */
  get isReady(): boolean {
    return this.#workers.some(({ isReady }) => isReady);
  }

  start(count: number): void {
    while (!this.#isClosed && this.#workers.length < Math.min(count, MAX_WORKERS))
      this.#workers.push(new WorkerClient(this.#script, this.#workerData));
  }

  leastBusy(): WorkerClient<Api> {
    // A new thread would keep the process alive.
    if (this.#isClosed) throw new Error('the threads have been stopped');
    let best = this.#workers[0];
    for (const worker of this.#workers) {
      if (best && worker.callsInFlight < best.callsInFlight) best = worker;
    }
    if (best === undefined || (best.callsInFlight > 0 && this.#workers.length < MAX_WORKERS)) {
      best = new WorkerClient(this.#script, this.#workerData);
      this.#workers.push(best);
    }
    return best;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#workers.splice(0).map((worker) => worker.close()));
  }
}
