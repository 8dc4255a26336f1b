import { announceRemoval } from '../../consistency/guards.js';
import { containerName, isPopular, type ContainerId } from '../../container/container-id.js';
import { encodeContainer, splitContainer, type FramePlace } from '../../container/container.js';
import { FINGERPRINT_BYTES } from '../../container/fingerprint.js';
import { assertFingerprints, chunksAt } from '../../container/frame-chunks.js';
import { decodeFrame, encodeFrame, frameKey, sizesOf, type Frame, type FrameAddress } from '../../container/frame.js';
import { frameOf, SLOTS_PER_FRAME } from '../../container/run.js';
import { GLOBAL_SCOPE, POPULAR_SCOPE } from '../../container/scope.js';
import type { Usage } from '../../container/usage.js';
import type { Borrowing } from '../../copy/borrowing.js';
import { FrameBuilder, type ChunkToPack } from '../../dedup/frame-builder.js';
import { separateReaders } from '../../read/readers.js';
import { readWhatRemains } from '../../store/object-store.js';
import { MIB, sumOf } from '../../util/bytes.js';
import { isUnreadable, unlessDamaged } from '../../util/errors.js';
import type { Loss, Losses } from './losses.js';
import { Recovery } from './recovery.js';

const CACHE_BYTES = 32 * MIB;
const EMPTY_SLOT: ChunkToPack = {
  stored: Buffer.alloc(0),
  fingerprint: '\0'.repeat(FINGERPRINT_BYTES),
  isDelta: false,
};
/** Stands for a frame that stays lost, and fails every check. */
const LOST_FRAME = Buffer.of(16, ...Buffer.alloc(15));

/** A frame of the repaired container. With `kept`, it is new and has just the chunks of that mask. */
interface Repaired {
  readonly stored: Buffer;
  readonly kept?: bigint;
}

/** Puts chunks from a copy back into their slots. So every snapshot and live file that refers to them is whole again. */
export class ContainerRepair {
  readonly #borrowing: Borrowing;
  readonly #losses: Losses;
  readonly #liveNeeds: Usage;

  constructor(borrowing: Borrowing, losses: Losses, liveNeeds: Usage) {
    this.#borrowing = borrowing;
    this.#losses = losses;
    this.#liveNeeds = liveNeeds;
  }

  /** Returns the frames that stay damaged, or undefined if nothing could be done. Run it in the gc queue. */
  async run(container: ContainerId): Promise<FrameAddress[] | undefined> {
    const { parts } = this.#borrowing;
    const losses = [...(this.#losses.ofData.get(container)?.values() ?? [])];
    const { frames: old, isThere, isAllRead } = await this.#readOld(container);
    if (!parts.hosts.owns(container) || (!isThere && losses.length === 0)) return undefined;
    const count = Math.max(
      old.length,
      parts.layoutTable.find(container)?.length ?? 0,
      this.#liveNeeds.containers.get(container)?.masks.length ?? 0,
      losses.reduce((most, { run }) => Math.max(most, frameOf(run) + 1), 0),
    );
    // Bases may have been put back since the last container.
    const recovery = new Recovery(this.#borrowing, separateReaders(parts.store, CACHE_BYTES).chunks);
    const [frames, left]: [Repaired[], FrameAddress[]] = [[], []];
    for (let number = 0; number < count; number++) {
      this.#borrowing.signal?.throwIfAborted();
      const own = losses.filter(({ run }) => frameOf(run) === number);
      const { isWhole, ...frame } = await this.#repairFrame({ container, number }, old[number], own, recovery);
      frames.push(frame);
      if (!isWhole) left.push({ container, number });
    }
    const isBetter = left.length === 0 || frames.some(({ kept }) => kept !== undefined && (isThere || kept > 0n));
    // What could not be read now may come back, and is given up only if nothing needs it.
    const isSafe = isAllRead || (left.length === 0 && !this.#losses.hasBlindSpots);
    return isBetter && isSafe && (await this.#write(container, frames)) ? left : undefined;
  }

  async #readOld(container: ContainerId): Promise<{ frames: readonly Buffer[]; isThere: boolean; isAllRead: boolean }> {
    const { layoutTable, store } = this.#borrowing.parts;
    let hasFailed = false;
    const read = (range?: { offset: number; length: number }): Promise<Buffer | undefined> =>
      (range ? store.read(containerName(container), range) : readWhatRemains(store, containerName(container))).catch(
        (error: unknown) => {
          if (!isUnreadable(error)) throw error;
          hasFailed = true;
          return Buffer.alloc(0);
        },
      );
    const bytes = await read();
    if (bytes === undefined) return { frames: [], isThere: false, isAllRead: true };
    const { frames, layout } = splitContainer(container, bytes);
    const hint = layout ? [] : (layoutTable.find(container) ?? []);
    // Without its directory, or past a sector that cannot be read, only the index knows where the frames lie.
    const found = [...frames];
    for (const [number, { offset, storedBytes }] of hint.entries()) {
      if (!this.#decode({ container, number }, found[number]))
        found[number] = (await read({ offset, length: storedBytes })) ?? LOST_FRAME;
    }
    return {
      frames: found,
      isThere: true,
      isAllRead: !hasFailed && (layout !== undefined || hint.length > 0 || bytes.length === 0),
    };
  }

  #decode(address: FrameAddress, stored: Buffer | undefined): Frame | undefined {
    return unlessDamaged(() => {
      const frame = stored && decodeFrame(stored, address);
      if (frame) assertFingerprints(frame, this.#borrowing.parts.chunkWriter.parts.key);
      return frame;
    });
  }

  async #repairFrame(
    address: FrameAddress,
    old: Buffer | undefined,
    losses: readonly Loss[],
    recovery: Recovery,
  ): Promise<Repaired & { isWhole: boolean }> {
    const sound = this.#decode(address, old);
    const unchanged = { stored: old?.length ? old : LOST_FRAME, isWhole: sound !== undefined };
    if (this.#losses.treeFrames.has(frameKey(address))) return unchanged;
    const slots: (ChunkToPack | undefined)[] = [];
    for (const { run, stored, fingerprint } of sound ? chunksAt(sound, address) : [])
      slots[run.slot % SLOTS_PER_FRAME] = { stored, fingerprint, isDelta: run.delta !== undefined };
    const isMissing = ({ run }: Loss): boolean =>
      Array.from({ length: run.count }, (_, step) => slots[(run.slot % SLOTS_PER_FRAME) + step]).includes(undefined);
    if (sound && !losses.some(isMissing)) return unchanged;

    for (const loss of losses) {
      const chunks = isMissing(loss) ? await recovery.chunksOf(loss) : undefined;
      for (const [step, chunk] of chunks?.entries() ?? []) slots[(loss.run.slot % SLOTS_PER_FRAME) + step] ??= chunk;
    }
    const kept = slots.reduce((mask: bigint, _, position) => mask | (1n << BigInt(position)), 0n);
    const liveMask = this.#liveNeeds.containers.get(address.container)?.masks[address.number] ?? 0n;
    // A sound frame with a gap under a live file would let the next commit pass for good.
    if ((liveMask & ~kept) !== 0n) return { ...unchanged, isWhole: false };
    const scope = isPopular(address.container) ? POPULAR_SCOPE : (sound?.scope ?? losses[0]?.scope ?? GLOBAL_SCOPE);
    const chunks = Array.from(slots, (chunk) => chunk ?? EMPTY_SLOT);
    const { compression } = this.#borrowing.parts.config;
    const frame = new FrameBuilder(
      { kind: 'data', scope, compression },
      Buffer.alloc(sumOf(chunks, ({ stored }) => stored.length)),
    );
    for (const chunk of chunks) frame.add(chunk);
    const stored = encodeFrame(frame, address, compression);
    if (!this.#decode(address, stored)?.data.equals(frame.data)) throw new Error('a repaired frame does not read back');
    return { stored, kept, isWhole: !losses.some(isMissing) };
  }

  /** As in compaction, the index first learns for good which slots are empty. */
  async #write(container: ContainerId, frames: readonly Repaired[]): Promise<boolean> {
    const { parts } = this.#borrowing;
    const { deletions, hosts, layouts, layoutTable, store } = parts;
    let end = 0;
    const layout = frames.map(({ stored }): FramePlace => {
      const sizes = unlessDamaged(() => sizesOf(stored)) ?? { rawBytes: 0, wholeBytes: 0 };
      return { ...sizes, offset: (end += stored.length) - stored.length, storedBytes: stored.length };
    });
    const isWritten = await hosts.unlessShared(container, async () => {
      const dead = deletions.of(container);
      const before = dead === 'gone' ? { bytes: 0, masks: [] } : dead;
      const masks = frames.map(({ kept }, number) => (kept === undefined ? (before.masks[number] ?? 0n) : ~kept));
      deletions.set(container, { bytes: before.bytes, masks });
      await announceRemoval(parts);
      const stored = frames.map((frame) => frame.stored);
      await store.replace(containerName(container), encodeContainer(container, stored, layout));
    });
    if (!isWritten) return false;
    layouts.learn(container, layout);
    layoutTable.put(container, layout);
    return true;
  }
}
