import { availableParallelism } from 'node:os';
import { otherRunnableThreads } from '../os/processes.js';
import { WorkerPool } from '../util/worker-pool.js';
import type { IngestApi, IngestSettings } from './worker.js';

/** The threads that chunk, hash and compress. */
export type IngestWorkers = WorkerPool<IngestApi>;

/** A file is cut one batch after another, so a cut must not wait behind compression. */
export class IngestThreads {
  readonly cutters: IngestWorkers;
  readonly compressors: IngestWorkers;

  constructor({
    servesMount = true,
    isNice = false,
  }: { servesMount?: boolean | undefined; isNice?: boolean | undefined } = {}) {
    const settings: IngestSettings = { isNice };
    this.cutters = new WorkerPool(new URL('./worker.js', import.meta.url), settings);
    // More threads than cores only get in each other's way, unless they have other programs to hold their own against.
    const areShared = !servesMount && otherRunnableThreads() < availableParallelism();
    this.compressors = areShared ? this.cutters : new WorkerPool(new URL('./worker.js', import.meta.url), settings);
  }

  /** Threads take a tenth of a second to start, which the first write should not wait for. */
  warmUp(): void {
    this.cutters.start(1);
    this.compressors.start(2);
  }

  async close(): Promise<void> {
    await Promise.all([this.cutters.close(), this.compressors.close()]);
  }
}
