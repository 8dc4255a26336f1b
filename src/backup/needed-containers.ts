import { containerName, type ContainerId } from '../container/container-id.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import { DamageError } from '../util/errors.js';
import type { BackupParts } from './parts.js';

export type NeededParts = Pick<BackupParts, 'damage' | 'isDistant' | 'layoutTable' | 'packer' | 'store'>;

/** Sees to it that the containers which a new snapshot refers to are in the store, or get there with `storeRequired`. */
export class NeededContainers {
  readonly #parts: NeededParts;
  readonly #seen = new Set<ContainerId>();
  readonly #unchecked: ContainerId[] = [];

  constructor(parts: NeededParts) {
    this.#parts = parts;
  }

  add(container: ContainerId): void {
    if (this.#seen.has(container)) return;
    this.#seen.add(container);
    if (!this.#parts.packer.require(container)) this.#unchecked.push(container);
  }

  /** An index that is newer than its store would otherwise give a snapshot that cannot be read. */
  async check(): Promise<void> {
    const { damage, isDistant, layoutTable, store } = this.#parts;
    for (const container of this.#unchecked.splice(0)) {
      // Each question would cost a round trip.
      if (isDistant && layoutTable.has(container)) continue;
      if (await store.has(containerName(container))) continue;
      // So that writing the files again helps.
      damage.add([{ container, number: WHOLE_CONTAINER }]);
      throw new DamageError(`${containerName(container)} is missing from the store`, 'see "Recovery" in the manual');
    }
  }
}
