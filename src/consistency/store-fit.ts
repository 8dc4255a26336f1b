import { IndexDamageError } from '../index/index-damage.js';
import { sharedAmongWaiters } from '../util/async.js';
import { StoreAwayError } from '../util/errors.js';
import { removalCountOf } from './removal-count.js';
import type { Workspace } from '../repository/wiring.js';

/**
 * A store with the right id may still be an older copy, or have been used elsewhere while it was away. The index
 * would then deduplicate against what is not there.
 */
export class StoreFit {
  /** The store's removal count, when this process last read or wrote it. The index's own may be ahead. */
  seenRemovals = 0;
  readonly #workspace: Workspace;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  /** Call it before a change to the records. */
  readonly assert = sharedAmongWaiters(async () => {
    const { failure } = this.#workspace.checkpointer;
    if (failure instanceof IndexDamageError) throw failure;
    await this.#assertNo(async () => (await this.#lostObject()) ?? this.#otherRemovals());
  });

  /** Call it before a container is written, which would hide that the one before it is missing. */
  readonly assertNotOlder = sharedAmongWaiters(() =>
    this.#assertNo(() => (this.#workspace.packer.lastStored.value === 0 ? this.#otherRemovals() : this.#lostObject())),
  );

  async #assertNo(findMisfit: () => Promise<string | undefined>): Promise<void> {
    // This process may itself have been freeing data during the first look.
    const misfit = (await findMisfit()) && (await findMisfit());
    if (misfit) throw new StoreAwayError(`the store ${misfit}; put the right one back, or unmount and mount again`);
  }

  /** An object that the index takes for stored, and that the store lacks. */
  async findLostObject(): Promise<string | undefined> {
    const { archive, packer } = this.#workspace;
    const lost = await packer.findLostObject();
    // A container that was waiting for its parity may be on the disk that is missing.
    return archive.trouble ? undefined : lost;
  }

  async #lostObject(): Promise<string | undefined> {
    const lost = await this.findLostObject();
    return lost && `lacks ${lost}, so it may be an older copy`;
  }

  async #otherRemovals(): Promise<string | undefined> {
    const { archive, removalCount } = this.#workspace;
    const seen = this.seenRemovals;
    const count = await removalCountOf(archive);
    if (count > removalCount.value) return 'has had data freed by another process';
    return count < seen ? 'is an older copy of itself' : undefined;
  }
}
