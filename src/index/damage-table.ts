import type { ContainerId } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import { frameOf, type ChunkAddress } from '../container/run.js';
import type { BufferedIndex } from './buffered-index.js';
import { PREFIX } from './keys.js';

const KEY = 'damage';

/** The frames that `verify` last found bad. Nothing deduplicates against them, so a backup stores their chunks anew. */
export class DamageTable {
  readonly #index: BufferedIndex;
  #frames: Map<ContainerId, number[]>;

  constructor(index: BufferedIndex) {
    this.#index = index;
    this.#frames = new Map(
      JSON.parse(index.get(PREFIX.settings, KEY)?.toString() ?? '[]') as [ContainerId, number[]][],
    );
  }

  get isEmpty(): boolean {
    return this.#frames.size === 0;
  }

  get containerCount(): number {
    return this.#frames.size;
  }

  get containers(): ContainerId[] {
    return [...this.#frames.keys()];
  }

  has(address: ChunkAddress): boolean {
    const frames = this.#frames.get(address.container);
    return frames !== undefined && (frames.includes(frameOf(address)) || frames.includes(WHOLE_CONTAINER));
  }

  replace(addresses: readonly FrameAddress[]): void {
    this.#frames = new Map();
    this.#save();
    this.add(addresses);
  }

  add(addresses: readonly FrameAddress[]): void {
    for (const { container, number } of addresses) {
      this.#frames.set(container, [...new Set([...(this.#frames.get(container) ?? []), number])]);
    }
    if (addresses.length > 0) this.#save();
  }

  /** For a container that is being freed, or has been mended. */
  dropEntry(container: ContainerId): void {
    if (this.#frames.delete(container)) this.#save();
  }

  #save(): void {
    this.#index.put(PREFIX.settings, KEY, Buffer.from(JSON.stringify([...this.#frames])));
  }
}

/** In the place of a frame's number. */
export const WHOLE_CONTAINER = -1;
