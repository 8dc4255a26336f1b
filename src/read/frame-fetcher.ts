import createDebug from 'debug';
import { containerName, type ContainerId } from '../container/container-id.js';
import { groupFrames, splitContainer } from '../container/container.js';
import type { FrameAddress } from '../container/frame.js';
import type { Layouts } from '../container/layouts.js';
import { readWhatRemains, type ReadableStore } from '../store/object-store.js';
import { GIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';

const debug = createDebug('varve:read');

const ALL_BYTES = { offset: 0, length: GIB };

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
    // Finding the layout costs a seek of its own, which pays only if little is wanted.
    const layout =
      this.#layouts.known(container) ?? (wanted.size === 1 ? await this.#layouts.load(container) : undefined);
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

  #split(container: ContainerId, bytes: Buffer | undefined): FetchedFrames {
    if (bytes === undefined) throw new DamageError('the container is missing');
    const { frames, layout } = splitContainer(container, bytes);
    if (layout) this.#layouts.learn(container, layout);
    return new Map(frames.entries());
  }
}
