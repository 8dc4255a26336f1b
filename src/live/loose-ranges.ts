import { isRun, type SpillId } from './extent.js';
import type { FileContent } from './file-content.js';

const MAX_RANGES_PER_FILE = 1024;

/** Loose bytes that lie next to each other in a file. */
export interface LooseRange {
  readonly start: number;
  end: number;
  readonly parts: Buffer[];
}

/** The loose bytes from `start`, as far as `room` goes. `isCut` says that more may follow before `end`. */
export function gatherRanges(
  content: FileContent,
  start: number,
  end: number,
  room: number,
): { ranges: LooseRange[]; isCut: boolean } {
  const ranges: LooseRange[] = [];
  const spills = new Map<SpillId, Buffer>();
  for (const extent of content.extents.between(start, end, true)) {
    if (isRun(extent.source)) continue;
    if (room === 0) return { ranges, isCut: true };
    let range = ranges.at(-1);
    if (range?.end !== extent.offset) {
      if (ranges.length === MAX_RANGES_PER_FILE) return { ranges, isCut: true };
      range = { start: extent.offset, end: extent.offset, parts: [] };
      ranges.push(range);
    }
    const bytes = content.extents.looseBytesOf(extent, spills);
    const length = Math.min(bytes.length, room);
    range.parts.push(length < bytes.length ? bytes.subarray(0, length) : bytes);
    range.end += length;
    room -= length;
    if (length < bytes.length) return { ranges, isCut: true };
  }
  return { ranges, isCut: false };
}
