import { isRun } from './extent.js';
import type { FileContent } from './file-content.js';

const MAX_SEGMENTS_PER_FILE = 1024;

/** Loose bytes that lie next to each other in a file. */
export interface LooseSegment {
  readonly start: number;
  end: number;
  readonly parts: Buffer[];
}

/** The loose bytes from `start`, as far as `room` goes. `isCut` says that more may follow before `end`. */
export function gatherSegments(
  content: FileContent,
  start: number,
  end: number,
  room: number,
): { segments: LooseSegment[]; isCut: boolean } {
  const segments: LooseSegment[] = [];
  for (const extent of content.extents.between(start, end, true)) {
    if (isRun(extent.source)) continue;
    if (room === 0) return { segments, isCut: true };
    let segment = segments.at(-1);
    if (segment?.end !== extent.offset) {
      if (segments.length === MAX_SEGMENTS_PER_FILE) return { segments, isCut: true };
      segment = { start: extent.offset, end: extent.offset, parts: [] };
      segments.push(segment);
    }
    const bytes = content.extents.looseBytesOf(extent);
    const length = Math.min(bytes.length, room);
    segment.parts.push(length < bytes.length ? bytes.subarray(0, length) : bytes);
    segment.end += length;
    room -= length;
    if (length < bytes.length) return { segments, isCut: true };
  }
  return { segments, isCut: false };
}
