import createDebug from 'debug';
import { containerName, type ContainerId } from '../container/container-id.js';
import { splitContainer } from '../container/container.js';
import type { ChunkAddress, ChunkKind } from '../container/run.js';
import { readWhatRemains, type ReadableStore } from '../store/object-store.js';
import { forEachInParallel } from '../util/async.js';
import { describeError, unlessUnreadable } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { ChunkIndexWrapper } from './chunk-index-wrapper.js';
import type { IndexEntry, ManagedChunkIndex } from './chunk-index.js';
import type { SkimTable } from './skim-table.js';

const debug = createDebug('varve:index');

const CHECKED_TOGETHER = 4;

export interface SkimmedIndexParts {
  readonly store: ReadableStore;
  readonly skims: SkimTable;
  readonly log: Log;
}

function addressesOf(entry: IndexEntry): ChunkAddress[] {
  return entry.delta ? [entry, entry.delta.base] : [entry];
}

/**
 * A rebuild only skims containers, and has lost what was known of damage. So this reads a skimmed container before a
 * lookup leads to it for the first time. A chunk in a frame that fails is then not found, and is stored anew.
 */
export class SkimmedChunkIndex extends ChunkIndexWrapper {
  readonly #parts: SkimmedIndexParts;
  /** Those that fail stay here, and are left to the next process. */
  readonly #checks = new Map<ContainerId, Promise<void>>();

  constructor(inner: ManagedChunkIndex, parts: SkimmedIndexParts) {
    super(inner);
    this.#parts = parts;
  }

  override find(kind: ChunkKind, key: string): IndexEntry | undefined {
    return this.#ifConfirmed(this.inner.find(kind, key));
  }

  override findRecent(key: string): IndexEntry | undefined {
    return this.#ifConfirmed(this.inner.findRecent(key));
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const found = await this.inner.findMany(keys);
    const doubtful = found.filter((entry): entry is IndexEntry => entry !== this.#ifConfirmed(entry));
    if (doubtful.length === 0) return found;
    const addresses = doubtful.filter((entry) => !this.isDead(entry)).flatMap(addressesOf);
    const unconfirmed = addresses.filter((address) => this.#parts.skims.isUnconfirmed(address));
    const containers = new Set(unconfirmed.map(({ container }) => container));
    await forEachInParallel([...containers], CHECKED_TOGETHER, (container) => this.#checkOnce(container));
    return found.map((entry) => this.#ifConfirmed(entry));
  }

  #ifConfirmed(entry: IndexEntry | undefined): IndexEntry | undefined {
    const { skims } = this.#parts;
    const isDoubtful = entry && (skims.isUnconfirmed(entry) || (entry.delta && skims.isUnconfirmed(entry.delta.base)));
    return isDoubtful ? undefined : entry;
  }

  #checkOnce(container: ContainerId): Promise<void> {
    const check =
      this.#checks.get(container) ??
      this.#check(container).then(
        (isConfirmed) => void (isConfirmed && this.#checks.delete(container)),
        (error: unknown) => {
          // A store that is away must not stop a backup. That costs room, never data.
          debug('not checking %s: %s', containerName(container), describeError(error));
          this.#checks.delete(container);
        },
      );
    this.#checks.set(container, check);
    return check;
  }

  async #check(container: ContainerId): Promise<boolean> {
    const { log, skims, store } = this.#parts;
    const bytes = await unlessUnreadable(readWhatRemains(store, containerName(container)));
    const isConfirmed = skims.confirm(container, bytes ? splitContainer(container, bytes).frames : []);
    if (!isConfirmed)
      log.problem(`${containerName(container)} is damaged, or was when the index was rebuilt; run \`varve verify\``);
    return isConfirmed;
  }
}
