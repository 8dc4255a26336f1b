import { hash } from 'node:crypto';
import type { ByteReader, ByteWriter } from '../support/bytes.js';
import { DamageError } from '../support/errors.js';
import type { ContainerId } from './container-id.js';

export const FINGERPRINT_BYTES = 32;

/** A slot is `frame × SLOTS_PER_FRAME + position`. The last position stays empty, so a run never leaves its frame. */
export const SLOTS_PER_FRAME = 1024;
export const MAX_CHUNKS_PER_FRAME = SLOTS_PER_FRAME - 1;

/** File contents and the pages that describe snapshots never share a container. */
export const CHUNK_KINDS = ['data', 'tree'] as const;
export type ChunkKind = (typeof CHUNK_KINDS)[number];

export interface ChunkAddress {
  readonly container: ContainerId;
  readonly slot: number;
}

/** A reference to chunks in consecutive slots. */
export interface Run extends ChunkAddress {
  readonly count: number;
  /** The bytes that the chunks hold together. */
  readonly length: number;
  /** The sum of their check words, modulo 2^32. It exposes a reference to the wrong chunks. */
  readonly check: number;
}

/** One character per byte: a string is far cheaper to make than a Buffer. */
export function fingerprintOf(chunk: Uint8Array): string {
  return hash('sha256', chunk, 'binary');
}

/** One fingerprint in a packed list of them. */
export function fingerprintAt(fingerprints: Buffer, index: number): string {
  return fingerprints.toString('latin1', index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES);
}

/** The check word of one fingerprint in a packed list of them. */
export function checkWord(fingerprints: Buffer, index: number): number {
  return fingerprints.readUInt32LE(index * FINGERPRINT_BYTES);
}

export function checkWordOf(fingerprint: string): number {
  let word = 0;
  for (let index = 3; index >= 0; index--) word = word * 256 + fingerprint.charCodeAt(index);
  return word;
}

export function frameOf(address: ChunkAddress): number {
  return Math.floor(address.slot / SLOTS_PER_FRAME);
}

/** One run for both, if `second` starts where `first` ends. */
export function joinRuns(first: Run, second: Run): Run | undefined {
  if (first.container !== second.container || first.slot + first.count !== second.slot) return undefined;
  return {
    container: first.container,
    slot: first.slot,
    count: first.count + second.count,
    length: first.length + second.length,
    check: (first.check + second.check) >>> 0,
  };
}

/** Identifies a run in a cache. */
export function runKey(run: Run): string {
  return `${run.container}.${run.slot}.${run.check}`;
}

export function isSameRun(first: Run, second: Run): boolean {
  return first.container === second.container && first.slot === second.slot && first.count === second.count;
}

export function writeRun(writer: ByteWriter, run: Run): void {
  writer.varint(run.container).varint(run.slot).varint(run.count).varint(run.length).uint32(run.check);
}

export function readRun(reader: ByteReader): Run {
  const container = reader.varint() as ContainerId;
  const run = {
    container,
    slot: reader.varint(),
    count: reader.varint(),
    length: reader.varint(),
    check: reader.uint32(),
  };
  if (run.count === 0 || (run.slot % SLOTS_PER_FRAME) + run.count > MAX_CHUNKS_PER_FRAME) {
    throw new DamageError('a run does not fit its frame');
  }
  return run;
}
