import { containerName, type ContainerId } from '../container/container-id.js';
import { encodeContainer, layoutOfFrames, splitContainer, totalBytes } from '../container/container.js';
import { fingerprintAt } from '../container/fingerprint.js';
import { decodeFrame, type FrameAddress } from '../container/frame.js';
import { SLOTS_PER_FRAME } from '../container/run.js';
import { hasSlot, type Slots } from '../container/usage.js';
import { totalLength } from '../util/bytes.js';
import { DamageError, isOutOfSpace } from '../util/errors.js';
import type { GcParts } from './parts.js';

export type CompactionParts = Pick<
  GcParts,
  'config' | 'deletions' | 'encoder' | 'hosts' | 'layoutTable' | 'layouts' | 'log' | 'pace' | 'skims' | 'store'
>;

/** The frame without its dead chunks. They leave empty slots, so every reference to the others stays true. */
async function compactFrame(
  { config, encoder }: CompactionParts,
  stored: Buffer,
  address: FrameAddress,
  dead: Slots,
): Promise<Buffer> {
  const { kind, scope, offsets, fingerprints, deltas, data } = decodeFrame(stored, address);
  const chunks = offsets.slice(1).map((end, position) => {
    const isDead = hasSlot(dead, { container: address.container, slot: address.number * SLOTS_PER_FRAME + position });
    return data.subarray(isDead ? end : offsets[position], end);
  });
  if (totalLength(chunks) === data.length) return stored;

  const frame = encoder.startFrame({ kind, scope, compression: config.compression });
  const keptCount = chunks.findLastIndex((chunk) => chunk.length > 0) + 1;
  for (const [position, chunk] of chunks.slice(0, keptCount).entries()) {
    frame.add({
      stored: chunk,
      fingerprint: fingerprintAt(fingerprints, position),
      isDelta: chunk.length > 0 && deltas.has(position),
    });
  }
  const compacted = await encoder.encode(frame, address);
  // This is about to be the only copy.
  if (!decodeFrame(compacted, address).data.equals(Buffer.concat(chunks)))
    throw new Error('a compacted frame does not read back');
  return compacted;
}

async function compact(parts: CompactionParts, container: ContainerId, dead: Slots): Promise<number> {
  const { deletions, hosts, layouts, layoutTable, pace, skims, store } = parts;
  const bytes = await store.read(containerName(container));
  const { frames, layout } = splitContainer(container, bytes ?? Buffer.alloc(0));
  if (layout === undefined) throw new DamageError('it is missing, or its directory is damaged');

  // Its frames are about to lose fingerprints.
  skims.confirm(container, frames);
  // It is read and written.
  await pace.spend(2 * totalLength(frames));
  const compacted: Buffer[] = [];
  for (const [number, stored] of frames.entries())
    compacted.push(await compactFrame(parts, stored, { container, number }, dead));
  if (compacted.some((frame, number) => frame !== frames[number])) {
    const replace = (): Promise<void> => store.replace(containerName(container), encodeContainer(container, compacted));
    if (!(await hosts.unlessShared(container, replace))) return 0;
  }
  const newLayout = layoutOfFrames(compacted);
  layouts.learn(container, newLayout);
  layoutTable.put(container, newLayout);
  deletions.set(container, { bytes: 0, masks: dead.masks });
  return totalLength(frames) - totalLength(compacted);
}

/**
 * Rewrites in place the containers that are at least `deadShare` dead, which the deletion table must say durably.
 * Returns the bytes freed.
 */
export async function compactContainers(
  parts: CompactionParts,
  containers: Iterable<ContainerId>,
  deadShare: number,
  signal?: AbortSignal,
): Promise<number> {
  let freedBytes = 0;
  for (const container of containers) {
    const dead = parts.deletions.of(container);
    if (dead === 'gone' || dead.bytes === 0) continue;
    const layout = await parts.layouts.load(container);
    if (layout === undefined || dead.bytes < deadShare * totalBytes(layout, 'rawBytes')) continue;
    signal?.throwIfAborted();
    try {
      freedBytes += await compact(parts, container, dead);
    } catch (error) {
      if (!(error instanceof DamageError) && !isOutOfSpace(error)) throw error;
      parts.log.problem(`not compacting ${containerName(container)}: ${(error as Error).message}`);
    }
  }
  return freedBytes;
}
