import { WorkerPool } from '../support/worker-pool.js';
import type { IngestApi } from './worker.js';

/** The threads that chunk, hash and compress. */
export type IngestWorkers = WorkerPool<IngestApi>;

export function newIngestWorkers(): IngestWorkers {
  return new WorkerPool(new URL('./worker.js', import.meta.url));
}
