import { ByteReader, ByteWriter } from '../support/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../support/checksum.js';
import { DamageError } from '../support/errors.js';
import { containerName, type ContainerId } from './container-id.js';
import type { FrameAddress } from './frame.js';

export const MAX_FRAMES_PER_CONTAINER = 2 ** 16;

const MAGIC = Buffer.from('VRVC');
/** The directory's length, the magic and the checksum. */
const FOOTER_BYTES = 4 + MAGIC.length + CHECKSUM_BYTES;

/** The frames, then a directory of their lengths. */
export function encodeContainer(id: ContainerId, frames: readonly Buffer[]): Buffer[] {
  const writer = new ByteWriter().varint(frames.length);
  for (const frame of frames) writer.varint(frame.length);
  writer
    .uint32(writer.length + FOOTER_BYTES)
    .bytes(MAGIC)
    .bytes(Buffer.alloc(CHECKSUM_BYTES));
  const directory = writer.finish();
  stampChecksum(directory, id);
  return [...frames, directory];
}

/** The length of each frame, from any tail of a container that includes its directory. */
export function decodeDirectory(id: ContainerId, tail: Buffer): number[] {
  const length = tail.length < FOOTER_BYTES ? 0 : tail.readUInt32LE(tail.length - FOOTER_BYTES);
  if (length < FOOTER_BYTES || length > tail.length) throw new DamageError('the directory is cut short');
  const reader = new ByteReader(verifyChecksum(tail.subarray(-length), id));
  return reader.list(() => reader.varint());
}

/** Each frame starts with its length, so a container outlives its directory. */
function scanFrameLengths(container: Buffer): number[] {
  const lengths: number[] = [];
  let offset = 0;
  while (offset + 4 <= container.length && lengths.length < MAX_FRAMES_PER_CONTAINER) {
    const length = container.readUInt32LE(offset);
    if (length <= CHECKSUM_BYTES || offset + length > container.length) break;
    lengths.push(length);
    offset += length;
  }
  return lengths;
}

export interface SplitContainer {
  /** By number. They are not yet verified. */
  readonly frames: readonly Buffer[];
  readonly isDirectoryDamaged: boolean;
}

export function splitContainer(id: ContainerId, container: Buffer): SplitContainer {
  let lengths: number[];
  let isDirectoryDamaged = false;
  try {
    lengths = decodeDirectory(id, container);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    lengths = scanFrameLengths(container);
    isDirectoryDamaged = true;
  }
  let offset = 0;
  const frames = lengths.map((length) => container.subarray(offset, (offset += length)));
  return { frames, isDirectoryDamaged };
}

/** Says where damage was found. Other errors pass through. */
export function withFrameAddress(error: unknown, address: FrameAddress): unknown {
  if (!(error instanceof DamageError)) return error;
  return new DamageError(`${containerName(address.container)}, frame ${address.number}: ${error.message}`);
}
