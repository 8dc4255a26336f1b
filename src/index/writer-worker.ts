import type { RocksBatch } from '@nxtedition/rocksdb';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { serveCalls } from '../util/worker-calls.js';
import { loadRocks } from './rocks-binding.js';

const MAX_COPIED_BYTES = 40;

const { RocksLevel } = loadRocks();

/** By the handle of their database. That belongs to the main thread, which is also the one to close it. */
const batches = new Map<bigint, RocksBatch>();

/**
 * RocksDB takes keys much faster if each is near the one before. So they go by their first three bytes, which keeps
 * the changes of one key in their order.
 */
function rowStartsByKey(bytes: Buffer): Float64Array {
  // A start and as many bits of the key as fit beside it make one number, which sorts quickly.
  const scale = 2 ** Math.ceil(Math.log2(bytes.length + 1));
  const coarseness = Math.max(1, scale / 2 ** 29);
  const places: number[] = [];
  for (const reader = new ByteReader(bytes); reader.remaining > 0;) {
    const start = bytes.length - reader.remaining;
    const keyLength = reader.varint();
    const keyStart = bytes.length - reader.remaining;
    let lead = 0;
    for (let index = 0; index < 3; index++)
      lead = 256 * lead + (index < keyLength ? (bytes[keyStart + index] ?? 0) : 0);
    places.push(Math.floor(lead / coarseness) * scale + start);
    reader.skip(keyLength);
    if (reader.varint() === 1) reader.skip(reader.varint());
  }
  return Float64Array.from(places)
    .sort()
    .map((place) => place % scale);
}

const [keys, values] = [new ByteWriter(), new ByteWriter()];

/** As `reader.blob`, but a short one costs no view of its own. The result lasts until `scratch` is used again. */
function readField(reader: ByteReader, bytes: Buffer, scratch: ByteWriter): Buffer {
  const length = reader.varint();
  if (length > MAX_COPIED_BYTES) return reader.bytes(length);
  const start = bytes.length - reader.remaining;
  reader.skip(length);
  return scratch.range(bytes, start, start + length).lend();
}

const methods = {
  async attach(handle: bigint): Promise<void> {
    batches.set(handle, (await RocksLevel.open(handle, { createIfMissing: false }))._chainedBatch());
  },

  detach(handle: bigint): void {
    batches.delete(handle);
  },

  write({ handle, batch, length }: { handle: bigint; batch: ArrayBuffer; length: number }): void {
    const changes = defined(batches.get(handle));
    const bytes = Buffer.from(batch, 0, length);
    const reader = new ByteReader(bytes);
    try {
      for (const start of rowStartsByKey(bytes)) {
        reader.seek(start);
        const key = readField(reader, bytes, keys);
        if (reader.varint() === 1) changes._put(key, readField(reader, bytes, values));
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
