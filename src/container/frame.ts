import type { Unstamped } from '../native/checksums.js';
import { ByteReader, ByteWriter, KIB, MIB } from '../util/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../util/checksum.js';
import { DamageError, defined } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import { compressIfSmaller, unpackInto } from './compression.js';
import type { ContainerId } from './container-id.js';
import { FINGERPRINT_BYTES } from './fingerprint.js';
import { frameOf, MAX_CHUNKS_PER_FRAME, type ChunkAddress, type ChunkKind } from './run.js';
import { GLOBAL_SCOPE, type Scope } from './scope.js';

export type Compression = 'zstd' | 'off';

const MAX_FRAME_BYTES = 16 * MIB;
/** The most that a stored frame has before and after its payload. */
export const FRAME_MARGINS = { before: 40 * KIB, after: CHECKSUM_BYTES };
const FLAG_ZSTD = 1;
const FLAG_TREE = 2;
const FLAG_DELTAS = 4;
const FLAG_SCOPE = 8;

/** Which chunks a frame holds. */
export interface ChunkTable {
  /** Chunk n is the bytes from `offsets[n]` to `offsets[n + 1]`. */
  readonly offsets: readonly number[];
  /** Of the chunks themselves, also where a delta is stored. */
  readonly fingerprints: Buffer;
  /** The positions that hold a delta. */
  readonly deltas: ReadonlySet<number>;
}

/** Chunks that are compressed and checksummed together. */
export interface Frame extends ChunkTable {
  readonly kind: ChunkKind;
  readonly scope: Scope;
  readonly data: Buffer;
}

export interface FrameAddress {
  readonly container: ContainerId;
  readonly number: number;
}

export function addressOf(chunk: ChunkAddress): FrameAddress {
  return { container: chunk.container, number: frameOf(chunk) };
}

/** Identifies a frame in a cache. */
export function frameKey({ container, number }: FrameAddress): string {
  return `${container}.${number}`;
}

/** The ranges of a packed list of fingerprints that are stored. A slot that compaction emptied has none. */
function presentFingerprints(offsets: readonly number[]): [from: number, to: number][] {
  const ranges: [number, number][] = [];
  for (let index = 0; index + 1 < offsets.length; index++) {
    if (offsets[index] === offsets[index + 1]) continue;
    const last = ranges.at(-1);
    if (last?.[1] === index * FINGERPRINT_BYTES) last[1] += FINGERPRINT_BYTES;
    else ranges.push([index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES]);
  }
  return ranges;
}

function packBits(positions: ReadonlySet<number>, count: number): Uint8Array {
  const bits = new Uint8Array(Math.ceil(count / 8));
  for (const position of positions) bits[position >>> 3] = defined(bits[position >>> 3]) | (1 << (position & 7));
  return bits;
}

function readBits(reader: ByteReader, count: number): Set<number> {
  const bits = reader.bytes(Math.ceil(count / 8));
  const positions = new Set<number>();
  for (let position = 0; position < count; position++) {
    if ((defined(bits[position >>> 3]) >>> (position & 7)) & 1) positions.add(position);
  }
  return positions;
}

function readFingerprints(reader: ByteReader, offsets: readonly number[]): Buffer {
  const fingerprints = Buffer.alloc((offsets.length - 1) * FINGERPRINT_BYTES);
  for (const [from, to] of presentFingerprints(offsets)) reader.bytes(to - from).copy(fingerprints, from);
  return fingerprints;
}

/** A delta starts with the length of the chunk that it stands for. */
function wholeBytesOf({ offsets, deltas, data }: Frame): number {
  let bytes = data.length;
  for (const position of deltas) {
    const delta = data.subarray(offsets[position], offsets[position + 1]);
    bytes += new ByteReader(delta).varint() - delta.length;
  }
  return bytes;
}

/** Its first four bytes are left for the length of the stored frame. */
function headerOf(frame: Frame, address: FrameAddress, isCompressed: boolean): Buffer {
  const header = new ByteWriter(128 + 3 * frame.offsets.length + frame.fingerprints.length)
    .uint32(0)
    .varint(address.number);
  header.varint(
    (isCompressed ? FLAG_ZSTD : 0) |
      (frame.kind === 'tree' ? FLAG_TREE : 0) |
      (frame.deltas.size > 0 ? FLAG_DELTAS : 0) |
      (frame.scope === GLOBAL_SCOPE ? 0 : FLAG_SCOPE),
  );
  if (frame.scope !== GLOBAL_SCOPE) header.varint(frame.scope);
  header.varint(frame.offsets.length - 1);
  for (let index = 1; index < frame.offsets.length; index++) {
    header.varint(defined(frame.offsets[index]) - defined(frame.offsets[index - 1]));
  }
  if (frame.deltas.size > 0) header.bytes(packBits(frame.deltas, frame.offsets.length - 1)).varint(wholeBytesOf(frame));
  for (const [from, to] of presentFingerprints(frame.offsets)) header.bytes(frame.fingerprints.subarray(from, to));
  return header.finish();
}

function putHeader(stored: Buffer, header: Buffer): void {
  stored.set(header);
  stored.writeUInt32LE(stored.length);
}

/** The result has its ArrayBuffer to itself, so that it can move between threads. */
export function encodeFrame(frame: Frame, address: FrameAddress, compression: Compression): Buffer<ArrayBuffer> {
  const compressed = compression === 'zstd' ? compressIfSmaller(frame.data) : undefined;
  const [header, payload] = [headerOf(frame, address, compressed !== undefined), compressed ?? frame.data];
  const stored = Buffer.allocUnsafeSlow(header.length + payload.length + CHECKSUM_BYTES);
  copyInto(stored, header.length, payload);
  putHeader(stored, header);
  stampChecksum(stored, address.container);
  return stored;
}

/**
 * Without compression, and without a copy. The memory of the data must have `FRAME_MARGINS` free around it. The caller
 * stamps the checksum.
 */
export function layOutFrameInPlace(frame: Frame, address: FrameAddress): Unstamped {
  const [header, { buffer, byteOffset, length }] = [headerOf(frame, address, false), frame.data];
  const stored = Buffer.from(buffer, byteOffset - header.length, header.length + length + CHECKSUM_BYTES);
  putHeader(stored, header);
  return { block: stored, seed: address.container };
}

interface FrameHeader extends Omit<Frame, 'fingerprints' | 'data'> {
  readonly storedBytes: number;
  readonly number: number;
  readonly isCompressed: boolean;
  /** What its chunks would take without deltas. */
  readonly wholeBytes: number;
}

/** The fields before the lengths of a frame's chunks. */
function readStart(reader: ByteReader): Record<'storedBytes' | 'number' | 'flags' | 'scope' | 'chunkCount', number> {
  const [storedBytes, number, flags] = [reader.uint32(), reader.varint(), reader.varint()];
  if (flags > (FLAG_ZSTD | FLAG_TREE | FLAG_DELTAS | FLAG_SCOPE)) throw new DamageError(`unknown frame flags ${flags}`);
  const scope = flags & FLAG_SCOPE ? reader.varint() : GLOBAL_SCOPE;
  const chunkCount = reader.varint();
  if (chunkCount > MAX_CHUNKS_PER_FRAME) throw new DamageError('frame too large');
  return { storedBytes, number, flags, scope, chunkCount };
}

function readHeader(reader: ByteReader): FrameHeader {
  const { storedBytes, number, flags, scope, chunkCount } = readStart(reader);
  const offsets = [0];
  let end = 0;
  while (offsets.length <= chunkCount) offsets.push((end += reader.varint()));
  if (end > MAX_FRAME_BYTES) throw new DamageError('frame too large');
  return {
    storedBytes,
    number,
    kind: flags & FLAG_TREE ? 'tree' : 'data',
    isCompressed: (flags & FLAG_ZSTD) !== 0,
    offsets,
    deltas: readBits(reader, flags & FLAG_DELTAS ? chunkCount : 0),
    wholeBytes: flags & FLAG_DELTAS ? reader.varint() : end,
    scope,
  };
}

/** Of a sound frame. */
export function sizesOf(stored: Buffer): { storedBytes: number; rawBytes: number; wholeBytes: number } {
  const { storedBytes, offsets, wholeBytes } = readHeader(new ByteReader(stored));
  return { storedBytes, rawBytes: defined(offsets.at(-1)), wholeBytes };
}

/** Enough of a sound frame for `parseFrameHead`, and little more. */
export function headOf(stored: Buffer): Buffer {
  const reader = new ByteReader(stored);
  const { chunkCount } = readStart(reader);
  // A length and a bit take at most five bytes together, and the size without deltas eight.
  return stored.subarray(0, stored.length - reader.remaining + chunkCount * (5 + FINGERPRINT_BYTES) + 8);
}

/** The share of deltas among the chunks of sound frames. */
export function deltaShareOf(frames: readonly Buffer[]): number {
  let [chunkCount, deltaCount] = [0, 0];
  for (const stored of frames) {
    const start = readStart(new ByteReader(stored));
    chunkCount += start.chunkCount;
    if (start.flags & FLAG_DELTAS) deltaCount += readHeader(new ByteReader(stored)).deltas.size;
  }
  return deltaCount / Math.max(1, chunkCount);
}

/** A frame whose payload is still as it is stored. */
export type PackedFrame = FrameHead & { readonly payload: Buffer };

/** Verifies a stored frame and reads its table. */
export function parseFrame(stored: Buffer, address: FrameAddress): PackedFrame {
  const reader = new ByteReader(verifyChecksum(stored, address.container));
  const header = readHeader(reader);
  if (header.storedBytes !== stored.length || header.number !== address.number) {
    throw new DamageError('another frame is in its place');
  }
  return { ...header, fingerprints: readFingerprints(reader, header.offsets), payload: reader.bytes(reader.remaining) };
}

/** What a frame says of its chunks. It comes before the payload. */
export type FrameHead = FrameHeader & ChunkTable;

/** From the start of a frame. The checksum is at its end, so nothing here is verified. */
export function parseFrameHead(start: Buffer): FrameHead {
  const reader = new ByteReader(start);
  const header = readHeader(reader);
  return { ...header, fingerprints: readFingerprints(reader, header.offsets) };
}

type Allocate = (length: number) => Buffer;

/** The result shares no memory with the payload, so keeping it does not keep a whole container alive. */
export function unpackFrame(
  packed: PackedFrame,
  allocate: Allocate = (length) => Buffer.allocUnsafeSlow(length),
): Frame {
  const { kind, scope, isCompressed, offsets, fingerprints, deltas, payload } = packed;
  const data = unpackInto(allocate(defined(offsets.at(-1))), payload, isCompressed);
  return { kind, scope, offsets, fingerprints, deltas, data };
}

/** Of a frame that is not compressed. Its data is the payload itself. */
export function viewOfFrame({ kind, scope, offsets, fingerprints, deltas, payload }: PackedFrame): Frame {
  if (payload.length !== offsets.at(-1)) throw new DamageError('the payload does not match the chunk table');
  return { kind, scope, offsets, fingerprints, deltas, data: payload };
}

export function decodeFrame(stored: Buffer, address: FrameAddress, allocate?: Allocate): Frame {
  return unpackFrame(parseFrame(stored, address), allocate);
}
