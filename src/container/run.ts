import type { ByteReader, ByteWriter } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import type { ContainerId } from './container-id.js';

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
  /** If the chunks are stored as deltas: the bytes that those take, and their bases, one for each. */
  readonly delta?: { readonly storedLength: number; readonly base: Run } | undefined;
}

export function storedLength(run: Run): number {
  return run.delta?.storedLength ?? run.length;
}

/** All the slots that a run needs, with their lengths as they are stored. */
export function storedRuns(run: Run): Run[] {
  return run.delta ? [{ ...run, length: run.delta.storedLength, delta: undefined }, run.delta.base] : [run];
}

export function frameOf(address: ChunkAddress): number {
  return Math.floor(address.slot / SLOTS_PER_FRAME);
}

/** One run for both, if `second` starts where `first` ends. */
export function joinRuns(first: Run, second: Run): Run | undefined {
  if (first.container !== second.container || first.slot + first.count !== second.slot) return undefined;
  const base = first.delta && second.delta && joinRuns(first.delta.base, second.delta.base);
  if (base === undefined && (first.delta ?? second.delta)) return undefined;
  return {
    container: first.container,
    slot: first.slot,
    count: first.count + second.count,
    length: first.length + second.length,
    check: (first.check + second.check) >>> 0,
    delta: base && { storedLength: storedLength(first) + storedLength(second), base },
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
  const { container, slot, count, length, check, delta } = run;
  writer
    .varint(container)
    .varint(slot)
    .varint(2 * count + (delta ? 1 : 0))
    .varint(length)
    .uint32(check);
  if (delta) writeRun(writer.varint(delta.storedLength), delta.base);
}

export function readRun(reader: ByteReader, isBase = false): Run {
  const container = reader.varint() as ContainerId;
  const slot = reader.varint();
  const countAndFlag = reader.varint();
  const count = Math.floor(countAndFlag / 2);
  const isDelta = countAndFlag % 2 === 1;
  if (count === 0 || (slot % SLOTS_PER_FRAME) + count > MAX_CHUNKS_PER_FRAME)
    throw new DamageError('a run does not fit its frame');
  if (isDelta && isBase) throw new DamageError('the base of a delta is a delta');

  const [length, check] = [reader.varint(), reader.uint32()];
  const delta = isDelta ? { storedLength: reader.varint(), base: readRun(reader, true) } : undefined;
  if (delta && delta.base.count !== count) throw new DamageError('a run has more or fewer bases than deltas');
  return { container, slot, count, length, check, delta };
}
