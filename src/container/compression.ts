import { zstd } from '../native/zstd.js';
import { DamageError, describeError } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';

// Level 3 with smaller match tables, which stay in the CPU's cache. docs/design.md has the measurement.
const compressor = new zstd.CCtx();
compressor.setParameter(zstd.CParameter.compressionLevel, 3);
compressor.setParameter(zstd.CParameter.hashLog, 15);
compressor.setParameter(zstd.CParameter.chainLog, 14);
const decompressor = new zstd.DCtx();
let scratch = Buffer.alloc(0);

const SAMPLE = { count: 32, bytes: 256 };
const sample = Buffer.alloc(SAMPLE.count * SAMPLE.bytes);
const MIN_SAMPLED_BYTES = 16 * sample.length;
let hasFailedLately = false;

/** The result lasts until the next call. */
export function compress(data: Buffer): Buffer {
  const bound = zstd.compressBound(data.length);
  if (scratch.length < bound) scratch = Buffer.allocUnsafeSlow(bound);
  return scratch.subarray(0, compressor.compress2(scratch, data));
}

/** Whether slices from all over the data gain anything together. Little data is always worth a try. */
export function isPromising(data: Buffer): boolean {
  if (data.length < MIN_SAMPLED_BYTES) return true;
  const step = Math.floor(data.length / SAMPLE.count);
  for (let index = 0; index < SAMPLE.count; index++)
    copyInto(sample, index * SAMPLE.bytes, data.subarray(index * step, index * step + SAMPLE.bytes));
  return compress(sample).length < sample.length;
}

/** Like `compress`, but undefined if that gains nothing. After such data, the next is first tried on a sample. */
export function compressIfSmaller(data: Buffer): Buffer | undefined {
  if (hasFailedLately && !isPromising(data)) return undefined;
  const compressed = compress(data);
  if (data.length >= MIN_SAMPLED_BYTES) hasFailedLately = compressed.length >= data.length;
  return compressed.length < data.length ? compressed : undefined;
}

function decompress(payload: Buffer, into: Buffer): number {
  try {
    return decompressor.decompress(into, payload);
  } catch (error) {
    throw new DamageError(`zstd: ${describeError(error)}`);
  }
}

/** Fills `data` from a frame's payload, which must hold exactly that much. Returns `data`. */
export function unpackInto(data: Buffer, payload: Buffer, isCompressed: boolean): Buffer {
  const length = isCompressed ? decompress(payload, data) : payload.length;
  if (length !== data.length) throw new DamageError('the payload does not match the chunk table');
  if (!isCompressed) copyInto(data, 0, payload);
  return data;
}
