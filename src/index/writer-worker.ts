import { RocksLevel, type RocksBatch } from '@nxtedition/rocksdb';
import { ByteReader } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { serveCalls } from '../util/worker-calls.js';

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
    const changes = defined(batches.get(handle));
    const reader = new ByteReader(Buffer.from(batch, 0, length));
    try {
      while (reader.remaining > 0) {
        const key = reader.blob();
        if (reader.varint() === 1) changes._put(key, reader.blob());
        else changes._del(key);
      }
      changes._writeSync({ sync: true });
    } finally {
      changes._clear();
    }
  },
};

export type WriterApi = typeof methods;

serveCalls(methods);
