import { readRun, writeRun, type Run } from '../container/run.js';
import type { ByteReader, ByteWriter } from '../util/bytes.js';
import { Slab } from './write-buffer.js';

/** The row of the index that holds bytes which a checkpoint found not yet chunked. */
export type SpillId = number;

/**
 * A range of a live file: `length` bytes from `skip` bytes into its source. A source never changes.
 * Bytes in memory and spilled bytes are "loose": they are not chunks yet.
 */
export interface Extent {
  readonly offset: number;
  readonly length: number;
  readonly skip: number;
  readonly source: Run | Slab | SpillId;
}

export interface Span {
  readonly start: number;
  readonly end: number;
}

export function endOf(extent: Extent): number {
  return extent.offset + extent.length;
}

export function isRun(source: Extent['source']): source is Run {
  return typeof source !== 'number' && !(source instanceof Slab);
}

/** The part of an extent between two file offsets, which must overlap it. */
export function clipExtent(extent: Extent, start: number, end: number): Extent {
  if (start <= extent.offset && end >= endOf(extent)) return extent;
  const offset = Math.max(start, extent.offset);
  const length = Math.min(end, endOf(extent)) - offset;
  return { offset, length, skip: extent.skip + offset - extent.offset, source: extent.source };
}

export function writeExtents(writer: ByteWriter, extents: readonly Extent[]): void {
  writer.varint(extents.length);
  let previousEnd = 0;
  for (const { offset, length, skip, source } of extents) {
    writer
      .varint(offset - previousEnd)
      .varint(length)
      .varint(skip);
    if (typeof source === 'number') writer.varint(source);
    else if (isRun(source)) writeRun(writer.varint(0), source);
    else throw new Error('bytes in memory must be spilled before their extent is saved');
    previousEnd = offset + length;
  }
}

export function readExtents(reader: ByteReader): Extent[] {
  let previousEnd = 0;
  return reader.list(() => {
    const offset = previousEnd + reader.varint();
    const length = reader.varint();
    const skip = reader.varint();
    const spillId = reader.varint();
    previousEnd = offset + length;
    return { offset, length, skip, source: spillId === 0 ? readRun(reader) : spillId };
  });
}
