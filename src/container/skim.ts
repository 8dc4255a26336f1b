import type { ReadableStore } from '../store/object-store.js';
import { settleAll } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { DamageError, isUnreadable, unlessDamaged } from '../util/errors.js';
import { containerName, isOrdinary, type ContainerId } from './container-id.js';
import { totalBytes, type FramePlace, type Layout } from './container.js';
import { decodeFrame, FRAME_MARGINS, parseFrameHead, type Frame, type FrameAddress, type FrameHead } from './frame.js';
import { readDirectory } from './layouts.js';

/** Enough for the head of a frame that holds no small files. */
const USUAL_HEAD_BYTES = 4 * KIB;
/** With smaller frames, one read of everything costs less than one for each. */
const MIN_MEAN_FRAME_BYTES = 32 * KIB;

/** Which chunks a container holds. */
export interface Skimmed {
  readonly layout: Layout;
  /** One with deltas is whole, because its payload names their bases. */
  readonly frames: readonly (FrameHead | Frame)[];
}

async function readStart(
  store: ReadableStore,
  container: ContainerId,
  place: FramePlace,
  length: number,
): Promise<Buffer> {
  const range = { offset: place.offset, length: Math.min(length, place.storedBytes) };
  return (await store.read(containerName(container), range)) ?? Buffer.alloc(0);
}

/** It reads too little to check the frame's checksum. */
async function readFrameHead(
  store: ReadableStore,
  { container, number }: FrameAddress,
  place: FramePlace,
): Promise<FrameHead> {
  const start = await readStart(store, container, place, USUAL_HEAD_BYTES);
  const head =
    unlessDamaged(() => parseFrameHead(start)) ??
    parseFrameHead(await readStart(store, container, place, FRAME_MARGINS.before));
  const hasItsSizes =
    head.storedBytes === place.storedBytes &&
    head.offsets.at(-1) === place.rawBytes &&
    head.wholeBytes === place.wholeBytes;
  if (head.number !== number || !hasItsSizes) throw new DamageError('a frame does not agree with the directory');
  return head;
}

async function skimFrame(store: ReadableStore, address: FrameAddress, place: FramePlace): Promise<FrameHead | Frame> {
  const hasDeltas = place.wholeBytes !== place.rawBytes;
  if (!hasDeltas) return readFrameHead(store, address, place);
  return decodeFrame(await readStart(store, address.container, place, place.storedBytes), address);
}

/**
 * Reads only the directory and the heads of the frames, so it may miss damage. Undefined if the container must be read
 * whole: it is damaged, or holds the pages of trees or the popular set, or skimming it would not pay.
 */
export async function skimContainer(store: ReadableStore, container: ContainerId): Promise<Skimmed | undefined> {
  if (!isOrdinary(container)) return undefined;
  try {
    const layout = await readDirectory(store, container);
    if (totalBytes(layout, 'storedBytes') < layout.length * MIN_MEAN_FRAME_BYTES) return undefined;
    const frames = await settleAll(layout.map((place, number) => skimFrame(store, { container, number }, place)));
    return frames.every(({ kind }) => kind === 'data') ? { layout, frames } : undefined;
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return undefined;
  }
}
