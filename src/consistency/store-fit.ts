import { containerName, hasSeries, seriesName, seriesOf, type ContainerId } from '../container/container-id.js';
import type { StoreWitness } from '../dedup/container-sink.js';
import type { Hosts } from '../hosts/hosts.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { StoredNumber } from '../index/settings.js';
import type { MeteredStore } from '../store/metered-store.js';
import type { Redundancy } from '../store/redundancy.js';
import { settleAll, sharedAmongWaiters } from '../util/async.js';
import { StoreAwayError } from '../util/errors.js';
import { readRemovalCount, writeRemovalCount } from './removal-count.js';

export interface StoreFitParts {
  readonly index: BufferedIndex;
  readonly store: MeteredStore;
  readonly hosts: Pick<Hosts, 'ownFolder'>;
  readonly redundancy: Pick<Redundancy, 'trouble'>;
}

/**
 * A store with the right id may still be an older copy, or have been used elsewhere while it was away. The index
 * would then deduplicate against what is not there.
 */
export class StoreFit implements StoreWitness {
  readonly #parts: StoreFitParts;
  /** The id of a container that the store must have, unless it is older than the index. Zero once that is freed. */
  readonly #lastStored: StoredNumber;
  readonly #lastSeries: StoredNumber;
  readonly #lastToken: StoredNumber;
  readonly #removals: StoredNumber;
  /** The store's removal count, when this process last read or wrote it. The index's own may be ahead. */
  #seenRemovals = 0;

  constructor(parts: StoreFitParts) {
    this.#parts = parts;
    this.#lastStored = StoredNumber.of(parts.index, 'container');
    this.#lastSeries = StoredNumber.of(parts.index, 'series');
    this.#lastToken = StoredNumber.of(parts.index, 'series token');
    this.#removals = StoredNumber.of(parts.index, 'removals');
  }

  /** How often this host has freed data, by the index. */
  get removalCount(): number {
    return this.#removals.value;
  }

  readonly assert = sharedAmongWaiters(() =>
    this.#assertNo(async () => (await settleAll([this.#lostObject(), this.#otherRemovals()])).find(Boolean)),
  );

  readonly assertNotOlder = sharedAmongWaiters(() =>
    this.#assertNo(() => (this.#lastStored.value === 0 ? this.#otherRemovals() : this.#lostObject())),
  );

  noteStarted(id: ContainerId, seriesToken: number): void {
    this.#lastToken.set(seriesToken);
    this.#lastSeries.set(seriesOf(id));
  }

  noteStored(id: ContainerId): void {
    this.#lastStored.set(id);
  }

  /** For a container that is freed, or known to be lost. */
  noteGone(id: ContainerId): void {
    if (this.#lastStored.value === id) this.#lastStored.set(0);
  }

  /** Call it when an index has been opened. Returns whether the store has freed data that the index does not know of. */
  async hasMissedRemovals(): Promise<boolean> {
    this.#seenRemovals = await this.#removalsInStore();
    return this.#removals.value < this.#seenRemovals;
  }

  /** For an index that has just been made from the store. */
  async adoptRemovals(): Promise<void> {
    this.#seenRemovals = await this.#removalsInStore();
    this.#removals.set(this.#seenRemovals);
  }

  /** The index counts first, so the store is never ahead of it. */
  async countRemoval(saveIndex: () => Promise<void>): Promise<void> {
    this.#removals.add(1);
    await saveIndex();
    await writeRemovalCount(this.#parts.store, this.#parts.hosts.ownFolder, this.#removals.value);
    this.#seenRemovals = this.#removals.value;
  }

  /** An object that the index takes for stored, and that the store lacks. */
  async findLostObject(): Promise<string | undefined> {
    const { redundancy, store } = this.#parts;
    const [container, series] = [this.#lastStored.value as ContainerId, this.#lastSeries.value];
    const [hasContainer, hasClaim] = await settleAll([
      container === 0 || store.has(containerName(container)),
      series === 0 || hasSeries(store.unmetered, series, this.#lastToken.value),
    ]);
    // A container that was waiting for its parity may be on the disk that is missing.
    if (redundancy.trouble) return undefined;
    return hasContainer ? (hasClaim ? undefined : `its ${seriesName(series)}`) : containerName(container);
  }

  async #assertNo(findMisfit: () => Promise<string | undefined>): Promise<void> {
    // This process may itself have been freeing data during the first look.
    const misfit = (await findMisfit()) && (await findMisfit());
    if (misfit) throw new StoreAwayError(`the store ${misfit}`, 'put the right one back, or unmount and mount again');
  }

  async #lostObject(): Promise<string | undefined> {
    const lost = await this.findLostObject();
    return lost && `lacks ${lost}, so it may be an older copy`;
  }

  async #otherRemovals(): Promise<string | undefined> {
    const seen = this.#seenRemovals;
    const count = await this.#removalsInStore();
    if (count > this.#removals.value) return 'has had data freed by another process';
    return count < seen ? 'is an older copy of itself' : undefined;
  }

  #removalsInStore(): Promise<number> {
    return readRemovalCount(this.#parts.store, this.#parts.hosts.ownFolder);
  }
}
