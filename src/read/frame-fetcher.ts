import createDebug from 'debug';
import { containerName, type ContainerId } from '../container/container-id.js';
import { decodeDirectory, directoryLength, groupFrames, splitContainer, totalBytes } from '../container/container.js';
import type { FrameAddress } from '../container/frame.js';
import type { Layouts } from '../container/layouts.js';
import { readWhatRemains, type ReadableStore } from '../store/object-store.js';
import { GIB, KIB } from '../util/bytes.js';
import { DamageError, defined, unlessDamaged, unlessUnreadable } from '../util/errors.js';

const debug = createDebug('varve:read');

const ALL_BYTES = { offset: 0, length: GIB };
const TAIL_SHARE_OF_SEEK = 1 / 16;
const MAX_TAIL_BYTES = 256 * KIB;
/** More than a full frame. It is read on a guess only where a seek costs as much. */
const HEAD_BYTES = 640 * KIB;

/** Stored frames of one container, by number. They are views of one buffer, and are not yet verified. */
export type FetchedFrames = ReadonlyMap<number, Buffer>;

/** Reads frames from the store in as few seeks as pay. */
export class FrameFetcher {
  readonly #store: ReadableStore;
  readonly #layouts: Layouts;
  readonly #seekBytes: number;

  /** `seekBytes` is what the store could deliver in the time of one seek. */
  constructor(store: ReadableStore, layouts: Layouts, seekBytes: number) {
    this.#store = store;
    this.#layouts = layouts;
    this.#seekBytes = seekBytes;
  }

  /** One read: the frame, and those of `companions` that lie in its group. */
  async group({ container, number }: FrameAddress, companions: readonly number[]): Promise<FetchedFrames> {
    const wanted = new Set([number, ...companions]);
    let layout = this.#layouts.known(container);
    // Finding the layout costs a seek of its own, which pays only if little is wanted.
    if (layout === undefined && wanted.size === 1) {
      const startsAtHead = number === 0 && this.#seekBytes >= HEAD_BYTES;
      const frames = await (startsAtHead ? this.#head(container) : this.#tail(container));
      if (frames.has(number)) return frames;
      layout = await this.#layouts.load(container);
    }
    const group = layout && groupFrames(layout, wanted, this.#seekBytes).find(({ frames }) => frames.includes(number));
    if (group === undefined) return this.whole(container);

    debug('reading frames %s of %s', group.frames, containerName(container));
    const bytes = await this.#store.read(containerName(container), group);
    if (bytes === undefined) throw new DamageError('the container is missing');
    return new Map(
      group.frames.map((frame) => {
        const { offset, storedBytes } = defined(layout?.[frame]);
        return [frame, bytes.subarray(offset - group.offset, offset - group.offset + storedBytes)];
      }),
    );
  }

  /** As a range, which no store spends time on checking. */
  async whole(container: ContainerId): Promise<FetchedFrames> {
    debug('reading all of %s', containerName(container));
    return this.#split(container, await this.#store.read(containerName(container), ALL_BYTES));
  }

  /** For a container that may be damaged. It relies on no layout, and the store mends what it can. */
  async checked(container: ContainerId): Promise<FetchedFrames> {
    debug('reading all of %s with care', containerName(container));
    return this.#split(container, await readWhatRemains(this.#store, containerName(container)));
  }

  /** The first frame needs no layout to be found, and the last container of a commit often has no other. */
  async #head(container: ContainerId): Promise<FetchedFrames> {
    const head = await unlessUnreadable(this.#store.read(containerName(container), { offset: 0, length: HEAD_BYTES }));
    return head ? this.#split(container, head) : new Map();
  }

  /** Learns the layout. The frames before it come almost for free, and a commit's pages are often all of them. */
  async #tail(container: ContainerId): Promise<FetchedFrames> {
    const length = Math.min(MAX_TAIL_BYTES, Math.ceil(this.#seekBytes * TAIL_SHARE_OF_SEEK));
    const tail = await unlessUnreadable(this.#store.read(containerName(container), { offset: -length, length }));
    const layout = tail && unlessDamaged(() => decodeDirectory(container, tail));
    if (tail === undefined || layout === undefined) return new Map();
    this.#layouts.learn(container, layout);
    const start = totalBytes(layout, 'storedBytes') + directoryLength(tail) - tail.length;
    const frames = new Map<number, Buffer>();
    for (const [number, { offset, storedBytes }] of layout.entries()) {
      if (offset >= start) frames.set(number, tail.subarray(offset - start, offset - start + storedBytes));
    }
    return frames;
  }

  #split(container: ContainerId, bytes: Buffer | undefined): FetchedFrames {
    if (bytes === undefined) throw new DamageError('the container is missing');
    const { frames, layout } = splitContainer(container, bytes);
    if (layout) this.#layouts.learn(container, layout);
    return new Map(frames.entries());
  }
}
