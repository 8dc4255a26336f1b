import { ByteReader, ByteWriter, sumOf } from '../util/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../util/checksum.js';
import { DamageError } from '../util/errors.js';
import { containerName, type ContainerId } from './container-id.js';
import { sizesOf, type FrameAddress } from './frame.js';

export const MAX_FRAMES_PER_CONTAINER = 2 ** 16;

const MAGIC = Buffer.from('VRVC');
/** The directory's length, the magic and the checksum. */
const FOOTER_BYTES = 4 + MAGIC.length + CHECKSUM_BYTES;

export interface FramePlace {
  readonly offset: number;
  readonly storedBytes: number;
  /** The bytes that its chunks hold. */
  readonly rawBytes: number;
  /** The same without deltas. */
  readonly wholeBytes: number;
}

/** A container's frames, by number. */
export type Layout = readonly FramePlace[];

export function writeLayout(writer: ByteWriter, layout: Layout): ByteWriter {
  writer.varint(layout.length);
  for (const { storedBytes, rawBytes, wholeBytes } of layout)
    writer
      .varint(storedBytes)
      .varint(rawBytes)
      .signed(wholeBytes - rawBytes);
  return writer;
}

export function readLayout(reader: ByteReader): Layout {
  let offset = 0;
  return reader.list(() => {
    const [storedBytes, rawBytes] = [reader.varint(), reader.varint()];
    const place = { offset, storedBytes, rawBytes, wholeBytes: rawBytes + reader.signed() };
    offset += place.storedBytes;
    return place;
  });
}

export function layoutOfFrames(frames: readonly Buffer[]): Layout {
  let offset = 0;
  return frames.map((frame) => {
    const place = { offset, ...sizesOf(frame) };
    offset += frame.length;
    return place;
  });
}

export function totalBytes(layout: Layout, measure: Exclude<keyof FramePlace, 'offset'>): number {
  return sumOf(layout, (place) => place[measure]);
}

/** The frames, then a directory of their lengths. */
export function encodeContainer(id: ContainerId, frames: readonly Buffer[], layout = layoutOfFrames(frames)): Buffer[] {
  const writer = writeLayout(new ByteWriter(), layout);
  writer.uint32(writer.length + FOOTER_BYTES);
  const directory = writer.bytes(MAGIC).bytes(Buffer.alloc(CHECKSUM_BYTES)).finish();
  stampChecksum(directory, id);
  return [...frames, directory];
}

/** How long a tail the directory claims to need. */
export function directoryLength(tail: Buffer): number {
  return tail.length < FOOTER_BYTES ? 0 : tail.readUInt32LE(tail.length - FOOTER_BYTES);
}

/** From any tail of a container that includes its directory. */
export function decodeDirectory(id: ContainerId, tail: Buffer): Layout {
  const length = directoryLength(tail);
  if (length < FOOTER_BYTES || length > tail.length) throw new DamageError('the directory is cut short');
  return readLayout(new ByteReader(verifyChecksum(tail.subarray(-length), id)));
}

/** Each frame starts with its length, so a container outlives its directory. */
function scanFrames(container: Buffer): Buffer[] {
  const frames: Buffer[] = [];
  let offset = 0;
  while (offset + 4 <= container.length && frames.length < MAX_FRAMES_PER_CONTAINER) {
    const length = container.readUInt32LE(offset);
    if (length <= CHECKSUM_BYTES || offset + length > container.length) break;
    frames.push(container.subarray(offset, (offset += length)));
  }
  return frames;
}

export interface SplitContainer {
  /** By number. They are not yet verified. */
  readonly frames: readonly Buffer[];
  /** Undefined if the directory is damaged. */
  readonly layout: Layout | undefined;
}

export function splitContainer(id: ContainerId, container: Buffer): SplitContainer {
  try {
    const layout = decodeDirectory(id, container);
    return {
      layout,
      frames: layout.map(({ offset, storedBytes }) => container.subarray(offset, offset + storedBytes)),
    };
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    return { layout: undefined, frames: scanFrames(container) };
  }
}

/** Says where damage was found. Other errors pass through. */
export function withFrameAddress(error: unknown, address: FrameAddress): unknown {
  if (!(error instanceof DamageError)) return error;
  return new DamageError(`${containerName(address.container)}, frame ${address.number}: ${error.message}`);
}

/** Frames that one read covers, with those between them. */
export interface FrameGroup {
  readonly frames: readonly number[];
  readonly offset: number;
  readonly length: number;
}

/** Frames go together unless the gap between them takes longer to read than a seek. */
export function groupFrames(layout: Layout, wanted: Iterable<number>, seekBytes: number): FrameGroup[] {
  const groups: { frames: number[]; offset: number; length: number }[] = [];
  for (const number of [...wanted].sort((first, second) => first - second)) {
    const place = layout[number];
    if (place === undefined) continue;
    let group = groups.at(-1);
    if (group === undefined || place.offset - group.offset - group.length > seekBytes) {
      groups.push((group = { frames: [], offset: place.offset, length: 0 }));
    }
    group.frames.push(number);
    group.length = place.offset + place.storedBytes - group.offset;
  }
  return groups;
}
