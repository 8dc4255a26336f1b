import { WorkerPool } from '../util/worker-pool.js';
import type { IngestApi, IngestSettings } from './worker.js';

/** The threads that compress, and that search for deltas. */
export type IngestWorkers = WorkerPool<IngestApi>;

/** They may serve several repositories, one after another or at once. */
export class IngestThreads {
  /** They, and the addon's threads while those cut for them, give way to other programs. */
  readonly isNice: boolean;
  readonly workers: IngestWorkers;

  constructor({ isNice = false }: { isNice?: boolean | undefined } = {}) {
    this.isNice = isNice;
    this.workers = new WorkerPool(new URL('./worker.js', import.meta.url), { isNice } satisfies IngestSettings);
  }

  /** The first write should not wait for a worker to start. */
  warmUp(): void {
    this.workers.start(2);
  }

  close(): Promise<void> {
    return this.workers.close();
  }
}
