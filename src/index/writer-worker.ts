import { workerData } from 'node:worker_threads';
import { RocksLevel } from '@nxtedition/rocksdb';
import { ByteReader } from '../util/bytes.js';
import { serveCalls } from '../util/worker-calls.js';

// This shares the main thread's database, which is also the one to close it.
const level = await RocksLevel.open(workerData as bigint, { createIfMissing: false });
const changes = level._chainedBatch();

const methods = {
  write({ batch, length }: { batch: ArrayBuffer; length: number }): void {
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
