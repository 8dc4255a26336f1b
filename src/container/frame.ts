import zstd from 'zstd-napi/binding.js';
import { ByteReader, ByteWriter, MIB } from '../support/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../support/checksum.js';
import { DamageError, defined, describeError } from '../support/errors.js';
import { copyInto } from '../support/memory-pool.js';
import type { ContainerId } from './container-id.js';
import {
  checkWord,
  FINGERPRINT_BYTES,
  fingerprintAt,
  fingerprintOf,
  frameOf,
  MAX_CHUNKS_PER_FRAME,
  SLOTS_PER_FRAME,
  type ChunkKind,
  type Run,
} from './run.js';

export type Compression = 'zstd' | 'off';

const MAX_FRAME_BYTES = 16 * MIB;
const FLAG_ZSTD = 1;
const FLAG_TREE = 2;

/** Which chunks a frame holds. */
export interface ChunkTable {
  /** Chunk n is the bytes from `offsets[n]` to `offsets[n + 1]`. */
  readonly offsets: readonly number[];
  readonly fingerprints: Buffer;
}

/** Chunks that are compressed and checksummed together. */
export interface Frame extends ChunkTable {
  readonly kind: ChunkKind;
  readonly data: Buffer;
}

export interface FrameAddress {
  readonly container: ContainerId;
  readonly number: number;
}

export function addressOf(run: Run): FrameAddress {
  return { container: run.container, number: frameOf(run) };
}

/** Identifies a frame in a cache. */
export function frameKey({ container, number }: FrameAddress): string {
  return `${container}.${number}`;
}

// Level 3 with smaller match tables, which stay in the CPU's cache. docs/design.md has the measurement.
const compressor = new zstd.CCtx();
compressor.setParameter(zstd.CParameter.compressionLevel, 3);
compressor.setParameter(zstd.CParameter.hashLog, 15);
compressor.setParameter(zstd.CParameter.chainLog, 14);
const decompressor = new zstd.DCtx();
let scratch = Buffer.alloc(0);

function compress(data: Buffer): Buffer {
  const bound = zstd.compressBound(data.length);
  if (scratch.length < bound) scratch = Buffer.allocUnsafeSlow(bound);
  return scratch.subarray(0, compressor.compress2(scratch, data));
}

/** Returns how many bytes that gave. */
function decompress(payload: Buffer, into: Buffer): number {
  try {
    return decompressor.decompress(into, payload);
  } catch (error) {
    throw new DamageError(`zstd: ${describeError(error)}`);
  }
}

/** The stretches of a packed list of fingerprints that are stored. A slot that compaction emptied has none. */
function presentFingerprints(offsets: readonly number[]): [from: number, to: number][] {
  const stretches: [number, number][] = [];
  for (let index = 0; index + 1 < offsets.length; index++) {
    if (offsets[index] === offsets[index + 1]) continue;
    const last = stretches.at(-1);
    if (last?.[1] === index * FINGERPRINT_BYTES) last[1] += FINGERPRINT_BYTES;
    else stretches.push([index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES]);
  }
  return stretches;
}

function readFingerprints(reader: ByteReader, offsets: readonly number[]): Buffer {
  const fingerprints = Buffer.alloc((offsets.length - 1) * FINGERPRINT_BYTES);
  for (const [from, to] of presentFingerprints(offsets)) reader.bytes(to - from).copy(fingerprints, from);
  return fingerprints;
}

/** The result has its ArrayBuffer to itself, so that it can move between threads. */
export function encodeFrame(frame: Frame, address: FrameAddress, compression: Compression): Buffer<ArrayBuffer> {
  const compressed = compression === 'zstd' ? compress(frame.data) : frame.data;
  const isCompressed = compressed.length < frame.data.length;
  const payload = isCompressed ? compressed : frame.data;

  const header = new ByteWriter().uint32(0).varint(address.number);
  header.varint((isCompressed ? FLAG_ZSTD : 0) | (frame.kind === 'tree' ? FLAG_TREE : 0));
  header.varint(frame.offsets.length - 1);
  for (let index = 1; index < frame.offsets.length; index++) {
    header.varint(defined(frame.offsets[index]) - defined(frame.offsets[index - 1]));
  }
  for (const [from, to] of presentFingerprints(frame.offsets)) header.bytes(frame.fingerprints.subarray(from, to));

  const stored = Buffer.allocUnsafeSlow(header.length + payload.length + CHECKSUM_BYTES);
  stored.set(header.finish());
  copyInto(stored, header.length, payload);
  stored.writeUInt32LE(stored.length);
  stampChecksum(stored, address.container);
  return stored;
}

/** The bytes that the chunks of a sound frame hold. */
export function rawLengthOf(stored: Buffer): number {
  const reader = new ByteReader(stored.subarray(4));
  const [, , chunkCount] = [reader.varint(), reader.varint(), reader.varint()];
  let length = 0;
  for (let index = 0; index < chunkCount; index++) length += reader.varint();
  return length;
}

/** Verifies a stored frame and reads its table, leaving the payload as it is. */
export function parseFrame(
  stored: Buffer,
  address: FrameAddress,
): ChunkTable & { kind: ChunkKind; isCompressed: boolean; payload: Buffer } {
  const reader = new ByteReader(verifyChecksum(stored, address.container));
  if (reader.uint32() !== stored.length || reader.varint() !== address.number) {
    throw new DamageError('another frame is in its place');
  }
  const flags = reader.varint();
  if (flags > (FLAG_ZSTD | FLAG_TREE)) throw new DamageError(`unknown frame flags ${flags}`);
  let end = 0;
  const offsets = [0, ...reader.list(() => (end += reader.varint()))];
  if (offsets.length - 1 > MAX_CHUNKS_PER_FRAME || end > MAX_FRAME_BYTES) throw new DamageError('frame too large');
  return {
    kind: flags & FLAG_TREE ? 'tree' : 'data',
    isCompressed: (flags & FLAG_ZSTD) !== 0,
    offsets,
    fingerprints: readFingerprints(reader, offsets),
    payload: reader.bytes(reader.remaining),
  };
}

/** The result shares no memory with `stored`, so keeping it does not keep a whole container alive. */
export function decodeFrame(
  stored: Buffer,
  address: FrameAddress,
  allocate = (length: number): Buffer => Buffer.allocUnsafeSlow(length),
): Frame {
  const { kind, isCompressed, offsets, fingerprints, payload } = parseFrame(stored, address);
  const data = allocate(defined(offsets.at(-1)));
  const length = isCompressed ? decompress(payload, data) : payload.length;
  if (!isCompressed) payload.copy(data);
  if (data.length !== length) throw new DamageError('the payload does not match the chunk table');
  return { kind, offsets, fingerprints, data };
}

export function assertFingerprints({ offsets, fingerprints, data }: Frame): void {
  for (let index = 0; index + 1 < offsets.length; index++) {
    const chunk = data.subarray(offsets[index], offsets[index + 1]);
    if (chunk.length > 0 && fingerprintOf(chunk) !== fingerprintAt(fingerprints, index)) {
      throw new DamageError(`chunk ${index} does not match its SHA-256`);
    }
  }
}

/** Where a run starts in its frame's data. Throws unless the frame holds exactly the chunks that were meant. */
export function locateRun(table: ChunkTable, run: Run): number {
  const first = run.slot % SLOTS_PER_FRAME;
  const start = table.offsets[first];
  const end = table.offsets[first + run.count];
  if (start !== undefined && end !== undefined && end - start === run.length) {
    let check = 0;
    for (let index = first; index < first + run.count; index++) check += checkWord(table.fingerprints, index);
    if (check >>> 0 === run.check) return start;
  }
  throw new DamageError(`slot ${run.slot} does not hold the chunks that the reference expects`);
}

export function runBytes(frame: Frame, run: Run): Buffer {
  const start = locateRun(frame, run);
  return frame.data.subarray(start, start + run.length);
}

/** A whole chunk, and the part of it that was asked for. */
export interface ChunkSlice {
  readonly bytes: Buffer;
  readonly fingerprint: string;
  readonly skip: number;
  readonly length: number;
}

/** The chunks that hold a part of a run. */
export function chunksBetween(frame: Frame, part: { run: Run; skip: number; length: number }): ChunkSlice[] {
  const start = locateRun(frame, part.run) + part.skip;
  const end = start + part.length;
  const slices: ChunkSlice[] = [];
  for (let index = part.run.slot % SLOTS_PER_FRAME; defined(frame.offsets[index]) < end; index++) {
    const [from, to] = [defined(frame.offsets[index]), defined(frame.offsets[index + 1])];
    const skip = Math.max(0, start - from);
    const length = Math.min(end, to) - from - skip;
    if (length > 0)
      slices.push({
        bytes: frame.data.subarray(from, to),
        fingerprint: fingerprintAt(frame.fingerprints, index),
        skip,
        length,
      });
  }
  return slices;
}
