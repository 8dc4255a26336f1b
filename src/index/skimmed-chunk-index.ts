import createDebug from 'debug';
import { containerName, type ContainerId } from '../container/container-id.js';
import { splitContainer } from '../container/container.js';
import { parseFrame } from '../container/frame.js';
import { frameOf, type ChunkAddress, type ChunkKind } from '../container/run.js';
import { readWhatRemains, type ReadableStore } from '../store/object-store.js';
import { forEachInParallel } from '../util/async.js';
import { describeError, isUnreadable, unlessDamaged } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { lruOf } from '../util/lru.js';
import { ChunkIndexWrapper } from './chunk-index-wrapper.js';
import type { IndexEntry, ManagedChunkIndex } from './chunk-index.js';
import type { LayoutTable } from './layout-table.js';

const debug = createDebug('varve:index');

const REMEMBERED_CONTAINERS = 4096;
const CHECKED_TOGETHER = 4;

export interface SkimmedIndexParts {
  readonly store: ReadableStore;
  readonly layoutTable: LayoutTable;
  readonly log: Log;
}

/** Which frames of a container a new backup may refer to. */
type SoundFrames = 'all' | ReadonlySet<number>;

function addressesOf(entry: IndexEntry): ChunkAddress[] {
  return entry.delta ? [entry, entry.delta.base] : [entry];
}

/**
 * A rebuild only skims containers, and has lost what was known of damage. So this reads a skimmed container before a
 * lookup leads to it for the first time. A chunk in a damaged frame is then not found, and is stored anew.
 */
export class SkimmedChunkIndex extends ChunkIndexWrapper {
  readonly #parts: SkimmedIndexParts;
  readonly #sound = lruOf<ContainerId, SoundFrames>(REMEMBERED_CONTAINERS);
  readonly #checking = new Map<ContainerId, Promise<void>>();

  constructor(inner: ManagedChunkIndex, parts: SkimmedIndexParts) {
    super(inner);
    this.#parts = parts;
  }

  override find(kind: ChunkKind, key: string): IndexEntry | undefined {
    return this.#ifSound(this.inner.find(kind, key));
  }

  override findRecent(key: string): IndexEntry | undefined {
    return this.#ifSound(this.inner.findRecent(key));
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const found = await this.inner.findMany(keys);
    const doubtful = found.filter((entry): entry is IndexEntry => entry !== this.#ifSound(entry));
    if (doubtful.length === 0) return found;
    const addresses = doubtful.filter((entry) => !this.isDead(entry)).flatMap(addressesOf);
    const unchecked = new Set(addresses.map(({ container }) => container).filter((id) => !this.#soundFramesOf(id)));
    await forEachInParallel([...unchecked], CHECKED_TOGETHER, (container) => this.#checkOnce(container));
    return found.map((entry) => this.#ifSound(entry));
  }

  #ifSound(entry: IndexEntry | undefined): IndexEntry | undefined {
    return entry && this.#isSound(entry) && (entry.delta === undefined || this.#isSound(entry.delta.base))
      ? entry
      : undefined;
  }

  #isSound(address: ChunkAddress): boolean {
    const frames = this.#soundFramesOf(address.container);
    return frames === 'all' || frames?.has(frameOf(address)) === true;
  }

  /** Undefined until it is checked. */
  #soundFramesOf(container: ContainerId): SoundFrames | undefined {
    const { layoutTable } = this.#parts;
    if (!layoutTable.mayBeSkimmed(container)) return 'all';
    if (!this.#sound.has(container) && !layoutTable.isSkimmed(container)) this.#sound.set(container, 'all');
    return this.#sound.get(container);
  }

  #checkOnce(container: ContainerId): Promise<void> {
    const checking =
      this.#checking.get(container) ?? this.#check(container).finally(() => this.#checking.delete(container));
    this.#checking.set(container, checking);
    return checking;
  }

  /** A damaged container stays skimmed, so that the next process checks it again. */
  async #check(container: ContainerId): Promise<void> {
    const { layoutTable, log, store } = this.#parts;
    if (this.#soundFramesOf(container)) return;
    let bytes: Buffer | undefined;
    try {
      bytes = await readWhatRemains(store, containerName(container));
    } catch (error) {
      // A store that is away must not stop a backup. It costs room, never data.
      if (!isUnreadable(error)) return debug('not checking %s: %s', containerName(container), describeError(error));
    }
    const { frames, layout } = splitContainer(container, bytes ?? Buffer.alloc(0));
    const sound = [...frames.entries()].flatMap(
      ([number, stored]) => unlessDamaged(() => parseFrame(stored, { container, number }).number) ?? [],
    );
    const isWhole = sound.length === layout?.length;
    this.#sound.set(container, isWhole ? 'all' : new Set(sound));
    if (isWhole) layoutTable.noteChecked(container);
    else if (layoutTable.has(container)) log.problem(`${containerName(container)} is damaged; run \`varve verify\``);
  }
}
