import type { RocksBatch } from '@nxtedition/rocksdb';
import { ByteReader, ByteWriter } from '../util/bytes.js';

/** Up to this many, a copy is faster than a new view. */
const MAX_COPIED_BYTES = 40;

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
  return scratch
    .restart()
    .range(bytes, start, start + length)
    .finishWithKeptView();
}

/** `bytes` are changes as `encodeChange` writes them. It blocks until they are synced, and leaves `batch` empty. */
export function writeBatch(batch: RocksBatch, bytes: Buffer): void {
  const reader = new ByteReader(bytes);
  try {
    for (const start of rowStartsByKey(bytes)) {
      reader.seek(start);
      const key = readField(reader, bytes, keys);
      if (reader.varint() === 1) batch._put(key, readField(reader, bytes, values));
      else batch._del(key);
    }
    batch._writeSync({ sync: true });
  } finally {
    batch._clear();
  }
}
