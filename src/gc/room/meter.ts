import type { ContainerId } from '../../container/container-id.js';
import type { Layouts } from '../../container/layouts.js';
import { frameOf, type Run } from '../../container/run.js';
import { countBits } from '../../container/usage.js';

/** Adds up about what chunks take in the store. Those of one frame are taken to compress equally well. */
export class RoomMeter {
  /** Before compression, by frame. */
  readonly #rawBytes = new Map<ContainerId, number[]>();

  /** `mask` has the chunks of the run that count. */
  add(run: Run, mask: bigint): void {
    if (mask === 0n) return;
    let frames = this.#rawBytes.get(run.container);
    if (frames === undefined) this.#rawBytes.set(run.container, (frames = []));
    frames[frameOf(run)] = (frames[frameOf(run)] ?? 0) + (countBits(mask) * run.length) / run.count;
  }

  /** Without parity. What is not in the store counts as nothing. */
  async storedBytes(layouts: Layouts): Promise<number> {
    let bytes = 0;
    for (const [container, frames] of this.#rawBytes) {
      const layout = await layouts.load(container);
      frames.forEach((usedBytes, number) => {
        const { storedBytes = 0, rawBytes = 0 } = layout?.[number] ?? {};
        bytes += storedBytes * Math.min(1, usedBytes / Math.max(1, rawBytes));
      });
    }
    return Math.round(bytes);
  }
}
