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

/** The result lasts until the next call. */
export function compress(data: Buffer): Buffer {
  const bound = zstd.compressBound(data.length);
  if (scratch.length < bound) scratch = Buffer.allocUnsafeSlow(bound);
  return scratch.subarray(0, compressor.compress2(scratch, data));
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
