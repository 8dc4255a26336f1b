import type { ContainerId } from '../container/container-id.js';
import { frameOf, SLOTS_PER_FRAME } from '../container/run.js';
import type { Reference } from './policy.js';

function countBits(mask: bigint): number {
  return mask.toString(2).replaceAll('0', '').length;
}

/** Adds up what references use of each container, with a bit per chunk so that none counts twice. */
export class Usage {
  totalBytes = 0;
  readonly containers = new Map<ContainerId, { usedBytes: number; readonly slotsByFrame: bigint[] }>();

  add({ run, skip, length }: Reference): void {
    this.totalBytes += length;
    let use = this.containers.get(run.container);
    if (use === undefined) this.containers.set(run.container, (use = { usedBytes: 0, slotsByFrame: [] }));

    // The sizes of a run's chunks are in the store only. Taking them as equal is near enough.
    const first = Math.floor((skip * run.count) / run.length);
    const count = Math.ceil(((skip + length) * run.count) / run.length) - first;
    const slots = ((1n << BigInt(count)) - 1n) << BigInt((run.slot % SLOTS_PER_FRAME) + first);
    const seen = use.slotsByFrame[frameOf(run)] ?? 0n;
    const unseen = slots & ~seen;
    if (unseen === 0n) return;
    use.slotsByFrame[frameOf(run)] = seen | slots;
    use.usedBytes += ((unseen === slots ? count : countBits(unseen)) * run.length) / run.count;
  }
}
