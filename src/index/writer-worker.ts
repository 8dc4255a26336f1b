import type { RocksBatch } from '@nxtedition/rocksdb';
import { defined } from '../util/errors.js';
import { serveCalls } from '../util/worker-calls.js';
import { writeBatch } from './batch-writing.js';
import { loadRocks } from './rocks-binding.js';

const { RocksLevel } = loadRocks();

/** By the handle of their database. That belongs to the main thread, which is also the one to close it. */
const batches = new Map<bigint, RocksBatch>();

const methods = {
  async attach(handle: bigint): Promise<void> {
    batches.set(handle, (await RocksLevel.open(handle, { createIfMissing: false }))._chainedBatch());
  },

  detach(handle: bigint): void {
    batches.delete(handle);
  },

  write({ handle, batch, length }: { handle: bigint; batch: ArrayBuffer; length: number }): void {
    writeBatch(defined(batches.get(handle)), Buffer.from(batch, 0, length));
  },
};

export type WriterApi = typeof methods;

serveCalls(methods);
