import type { ContainerId } from './container-id.js';
import { frameOf, SLOTS_PER_FRAME, type ChunkAddress, type Run } from './run.js';

/** Some chunks of one container: for each frame, a bit per position. A negative mask has all its high bits set. */
export interface Slots {
  /** What the chunks hold. */
  bytes: number;
  /** Only a part of some run has counted, and its chunks were taken as equal. */
  isEstimate?: boolean;
  readonly masks: bigint[];
}

export function countBits(mask: bigint | number): number {
  // A small file is one chunk, anywhere among a thousand.
  if (typeof mask === 'bigint' && mask > 0n && (mask & (mask - 1n)) === 0n) return 1;
  return mask.toString(2).replaceAll('0', '').length;
}

export function countChunks({ masks }: Slots): number {
  return masks.reduce((count, mask) => count + countBits(mask), 0);
}

export function hasSlot({ masks }: Slots, address: ChunkAddress): boolean {
  return (((masks[frameOf(address)] ?? 0n) >> BigInt(address.slot % SLOTS_PER_FRAME)) & 1n) === 1n;
}

export function* addressesIn(container: ContainerId, masks: readonly bigint[]): Generator<ChunkAddress> {
  for (const [frame, mask] of masks.entries()) {
    const digits = (mask ?? 0n).toString(2);
    for (let position = 0; position < digits.length; position++) {
      if (digits[digits.length - 1 - position] === '1') yield { container, slot: frame * SLOTS_PER_FRAME + position };
    }
  }
}

function maskOf({ slot }: ChunkAddress, first: number, count: number): bigint {
  return ((1n << BigInt(count)) - 1n) << BigInt((slot % SLOTS_PER_FRAME) + first);
}

/** Adds up what references use of each container, so that no chunk counts twice. */
export class Usage {
  readonly containers = new Map<ContainerId, Slots>();

  get chunkCount(): number {
    let count = 0;
    for (const slots of this.containers.values()) count += countChunks(slots);
    return count;
  }

  has(address: ChunkAddress): boolean {
    const slots = this.containers.get(address.container);
    return slots !== undefined && hasSlot(slots, address);
  }

  /**
   * A reference needs all of its run to check it, however little of it it uses. So this is what keeps data alive.
   * Returns the mask of the chunks that are new here.
   */
  addRun(run: Run): bigint {
    return this.addMask(run, maskOf(run, 0, run.count));
  }

  /** The mask of those chunks of a run that it has. */
  maskIn(run: Run): bigint {
    return (this.containers.get(run.container)?.masks[frameOf(run)] ?? 0n) & maskOf(run, 0, run.count);
  }

  /** About the chunks that a part of a run lies in. Their sizes are in the store only, and are taken as equal. */
  addPart(run: Run, skip: number, length: number): void {
    const first = Math.floor((skip * run.count) / run.length);
    this.addMask(run, maskOf(run, first, Math.ceil(((skip + length) * run.count) / run.length) - first));
  }

  /** A container whose last chunk goes is no longer listed. `bytes` stays as it is. */
  removeRun(run: ChunkAddress & { readonly count: number }): void {
    const masks = this.containers.get(run.container)?.masks;
    const seen = masks?.[frameOf(run)];
    if (masks === undefined || !seen) return;
    masks[frameOf(run)] = seen & ~maskOf(run, 0, run.count);
    if (masks.every((mask) => mask === 0n)) this.containers.delete(run.container);
  }

  /** As `addRun`, for some of its chunks. */
  addMask(run: Run, added: bigint): bigint {
    let slots = this.containers.get(run.container);
    if (slots === undefined) this.containers.set(run.container, (slots = { bytes: 0, masks: [] }));
    const seen = slots.masks[frameOf(run)] ?? 0n;
    const unseen = added & ~seen;
    if (unseen === 0n) return unseen;
    slots.masks[frameOf(run)] = seen | added;
    const isWhole = unseen === maskOf(run, 0, run.count);
    slots.bytes += isWhole ? run.length : (countBits(unseen) * run.length) / run.count;
    if (!isWhole) slots.isEstimate = true;
    return unseen;
  }
}
