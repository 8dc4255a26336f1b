import { announceRemoval, assertInStep } from '../consistency/guards.js';
import type { ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { Usage } from '../container/usage.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Snapshot } from '../snapshot/history.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { ignore } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { appendTo } from '../util/maps.js';
import type { RawName } from '../util/raw-name.js';
import { LiveWalk } from './live-walk.js';
import type { GcParts } from './parts.js';

export type PassParts = Pick<
  GcParts,
  | 'absorber'
  | 'catalog'
  | 'checkpointer'
  | 'chunkIndex'
  | 'chunks'
  | 'commitQueue'
  | 'damage'
  | 'deletions'
  | 'gate'
  | 'hosts'
  | 'index'
  | 'layoutTable'
  | 'packer'
  | 'skims'
  | 'storeFit'
>;

export function treesByDataset(snapshots: readonly Snapshot[]): Map<RawName, Listing[]> {
  const trees = new Map<RawName, Listing[]>();
  for (const { dataset, record } of snapshots) appendTo(trees, dataset, record.root.body);
  return trees;
}

/**
 * One round of finding dead data, while writers and commits go on. Whatever can be read from now on is in
 * `survivors`, in the live tree as it was frozen, or in `claimed`, or it lies in a container that was not yet stored.
 */
export class ReclaimPass {
  /** By dataset, oldest first. */
  readonly survivors: ReadonlyMap<RawName, readonly Listing[]>;
  /** What writers have deduplicated against since the pass began. It grows at every await. */
  readonly claimed: Usage;
  readonly frozen: FrozenTree;
  readonly live: LiveWalk;
  readonly #parts: PassParts;
  readonly #unstored: ReadonlySet<ContainerId>;
  readonly #doomed: ContainerId[] = [];

  private constructor(
    parts: PassParts,
    claimed: Usage,
    unstored: ReadonlySet<ContainerId>,
    frozen: FrozenTree,
    survivors: readonly Snapshot[],
  ) {
    this.#parts = parts;
    this.survivors = treesByDataset(survivors);
    this.claimed = claimed;
    this.#unstored = unstored;
    this.frozen = frozen;
    this.live = new LiveWalk(frozen);
  }

  /** `held` gives the forgotten snapshots that may still have readers. Passes must not overlap. */
  static async run<T>(
    parts: PassParts,
    held: () => readonly Snapshot[],
    body: (pass: ReclaimPass) => Promise<T>,
  ): Promise<T> {
    const { chunkIndex, chunks, commitQueue } = parts;
    let stopRecording = ignore;
    const recordClaims = (usage: Usage): void => void (stopRecording = chunkIndex.recordClaims(usage));
    let pass: ReclaimPass | undefined;
    try {
      // Between two commits, so that no tree is half built.
      pass = await commitQueue.run(() => ReclaimPass.#begin(parts, held, recordClaims));
      await chunks.settled();
      return await body(pass);
    } finally {
      stopRecording();
      await pass?.frozen.close();
    }
  }

  static async #begin(
    parts: PassParts,
    held: () => readonly Snapshot[],
    recordClaims: (usage: Usage) => void,
  ): Promise<ReclaimPass> {
    const { absorber, catalog, checkpointer, gate, packer } = parts;
    // Freeing room needs some.
    gate.releaseBallast();
    await assertInStep(parts);
    await catalog.removeFailedRecords();
    // A record that was away when the store was opened may be back, and its data must stay.
    await catalog.catchUp('all');
    await catalog.confirmRecords();
    const [unreadable] = catalog.damage;
    if (unreadable !== undefined) throw new DamageError(unreadable);
    const claimed = new Usage();
    recordClaims(claimed);
    const unstored = packer.unstoredIds();
    // Chunks that were looked up before now reach their files before the instant.
    await absorber.drain();
    const frozen = await checkpointer.freeze();
    return new ReclaimPass(parts, claimed, unstored, frozen, [...held(), ...catalog.histories.own()]);
  }

  /** For a container that was in the store, or on its way there, before the pass began. */
  mayReclaim(container: ContainerId): boolean {
    return !this.#unstored.has(container);
  }

  /** From this call on, no writer can refer to the container. */
  condemn(container: ContainerId): void {
    this.#parts.deletions.set(container, 'gone');
    this.#doomed.push(container);
  }

  /** Makes the deletion table durable, and only then removes the condemned containers. Returns the bytes freed. */
  async removeCondemned(): Promise<number> {
    const { damage, hosts, layoutTable, skims, storeFit } = this.#parts;
    const sizes = new Map<ContainerId, number>();
    for (const container of this.#doomed) {
      sizes.set(container, totalBytes(layoutTable.find(container) ?? [], 'storedBytes'));
      layoutTable.delete(container);
      damage.dropEntry(container);
      skims.dropEntry(container);
      storeFit.noteGone(container);
    }
    await announceRemoval(this.#parts);
    const removed = await hosts.release(this.#doomed.splice(0));
    return sumOf(removed, (container) => defined(sizes.get(container)));
  }
}
