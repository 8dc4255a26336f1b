import type { RocksBatch } from '@nxtedition/rocksdb';
import { ByteReader } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { serveCalls } from '../util/worker-calls.js';
import { loadRocks } from './rocks-binding.js';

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

/** Copies short fields into views that it keeps, one for each length. Making a view takes longer than that. */
class FieldReader {
  readonly #views = Array.from({ length: 64 }, (_, length) => Buffer.alloc(length));

  /** The result lasts until the next call. */
  read(reader: ByteReader, bytes: Buffer): Buffer {
    const length = reader.varint();
    const view = this.#views[length];
    if (view === undefined) return reader.bytes(length);
    const start = bytes.length - reader.remaining;
    reader.skip(length);
    for (let index = 0; index < length; index++) view[index] = bytes[start + index] ?? 0;
    return view;
  }
}

const [keys, values] = [new FieldReader(), new FieldReader()];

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
        const key = keys.read(reader, bytes);
        if (reader.varint() === 1) changes._put(key, values.read(reader, bytes));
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
