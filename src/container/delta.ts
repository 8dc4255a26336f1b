import { zstd } from '../native/zstd.js';
import { ByteReader, ByteWriter, KIB } from '../util/bytes.js';
import { DamageError, describeError } from '../util/errors.js';
import { readRun, writeRun, type Run } from './run.js';

const MAX_TARGET_BYTES = 64 * KIB;
const LEVEL = 3;
/** Every zstd frame starts with these, so they are not stored. */
const FRAME_MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
/** zstd would take a base that starts with this for a trained dictionary. */
const DICTIONARY_MAGIC = 0xec30a437;

const compressor = new zstd.CCtx();
const decompressor = new zstd.DCtx();
const scratch = Buffer.allocUnsafeSlow(zstd.compressBound(MAX_TARGET_BYTES));

/** A chunk that is stored as its difference from another, which is stored whole. */
export interface Delta {
  /** Of the chunk that it stands for. */
  readonly length: number;
  readonly base: Run;
  readonly difference: Buffer;
}

/** A zstd frame with the base as its dictionary. Undefined for the rare base that cannot serve as one. */
export function differenceOf(target: Buffer, base: Buffer): Buffer | undefined {
  if (base.length >= 4 && base.readUInt32LE() === DICTIONARY_MAGIC) return undefined;
  return Buffer.from(scratch.subarray(FRAME_MAGIC.length, compressor.compressUsingDict(scratch, target, base, LEVEL)));
}

/** What a chunk takes when it is compressed alone. */
export function compressedLength(chunk: Buffer): number {
  return compressor.compress(scratch, chunk, 1);
}

export function applyDifference(difference: Buffer, base: Buffer, length: number): Buffer {
  const target = Buffer.allocUnsafe(length);
  try {
    if (decompressor.decompressUsingDict(target, Buffer.concat([FRAME_MAGIC, difference]), base) === length)
      return target;
  } catch (error) {
    throw new DamageError(`a delta does not decode: ${describeError(error)}`);
  }
  throw new DamageError('a delta has the wrong length');
}

export function encodeDelta({ length, base, difference }: Delta): Buffer {
  const writer = new ByteWriter(32 + difference.length).varint(length);
  writeRun(writer, base);
  return writer.bytes(difference).finish();
}

/** `difference` is a view of `stored`. */
export function decodeDelta(stored: Buffer): Delta {
  const reader = new ByteReader(stored);
  const delta = { length: reader.varint(), base: readRun(reader), difference: reader.bytes(reader.remaining) };
  if (delta.length > MAX_TARGET_BYTES || delta.base.count !== 1 || delta.base.delta)
    throw new DamageError('a delta is malformed');
  return delta;
}
