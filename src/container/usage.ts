import type { ContainerId } from './container-id.js';
import { frameOf, SLOTS_PER_FRAME, type ChunkAddress, type Run } from './run.js';

/** Some chunks of one container: for each frame, a bit per position. A negative mask has all its high bits set. */
export interface Slots {
  /** What the chunks hold. Where runs overlap in part, it is an estimate. */
  bytes: number;
  readonly masks: bigint[];
}

export function countBits(mask: bigint | number): number {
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

  /** A reference needs all of its run to check it, however little of it it uses. So this is what keeps data alive. */
  addRun(run: Run): void {
    this.#add(run, 0, run.count);
  }

  /** About the chunks that a part of a run lies in. Their sizes are in the store only, and are taken as equal. */
  addPart(run: Run, skip: number, length: number): void {
    const first = Math.floor((skip * run.count) / run.length);
    this.#add(run, first, Math.ceil(((skip + length) * run.count) / run.length) - first);
  }

  /** A container whose last chunk goes is no longer listed. `bytes` stays as it is. */
  removeRun(run: ChunkAddress & { readonly count: number }): void {
    const masks = this.containers.get(run.container)?.masks;
    const seen = masks?.[frameOf(run)];
    if (masks === undefined || !seen) return;
    masks[frameOf(run)] = seen & ~maskOf(run, 0, run.count);
    if (masks.every((mask) => mask === 0n)) this.containers.delete(run.container);
  }

  #add(run: Run, first: number, count: number): void {
    let slots = this.containers.get(run.container);
    if (slots === undefined) this.containers.set(run.container, (slots = { bytes: 0, masks: [] }));
    const added = maskOf(run, first, count);
    const seen = slots.masks[frameOf(run)] ?? 0n;
    const unseen = added & ~seen;
    if (unseen === 0n) return;
    slots.masks[frameOf(run)] = seen | added;
    slots.bytes += ((unseen === added ? count : countBits(unseen)) * run.length) / run.count;
  }
}
