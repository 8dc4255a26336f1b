import type { ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { storedRuns, type Run } from '../container/run.js';
import { Usage } from '../container/usage.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { appendTo } from '../util/maps.js';
import type { RawName } from '../util/raw-name.js';
import type { Workspace } from '../repository/wiring.js';
import { announceRemoval } from '../consistency/removal-count.js';

/**
 * One round of finding dead data, while writers and commits go on. Whatever can be read from now on is in
 * `survivors`, in the live tree as it was frozen, or in `claimed`, or it lies in a container that was not yet stored.
 */
export class ReclaimPass {
  /** By dataset, oldest first. */
  readonly survivors = new Map<RawName, Listing[]>();
  /** What writers have deduplicated against since the pass began. It grows at every await. */
  readonly claimed: Usage;
  readonly frozen: FrozenTree;
  readonly #workspace: Workspace;
  readonly #unstored: ReadonlySet<ContainerId>;
  readonly #slice = new TimeSlice();
  readonly #doomed: ContainerId[] = [];

  private constructor(workspace: Workspace, claimed: Usage, unstored: ReadonlySet<ContainerId>, frozen: FrozenTree) {
    this.#workspace = workspace;
    this.claimed = claimed;
    this.#unstored = unstored;
    this.frozen = frozen;
  }

  /** `held` gives the forgotten snapshots that may still have readers. Passes must not overlap. */
  static async run<T>(
    workspace: Workspace,
    held: () => readonly Snapshot[],
    body: (pass: ReclaimPass) => Promise<T>,
  ): Promise<T> {
    const { archive, chunkIndex, commits } = workspace;

    let pass: ReclaimPass | undefined;
    try {
      // Between two commits, so that no tree is half built.
      pass = await commits.run(() => ReclaimPass.#begin(workspace, held));
      await archive.chunks.settled();
      return await body(pass);
    } finally {
      chunkIndex.claimed = undefined;
      await pass?.frozen.close();
    }
  }

  static async #begin(workspace: Workspace, held: () => readonly Snapshot[]): Promise<ReclaimPass> {
    const { archive, absorber, checkpointer, chunkIndex, packer } = workspace;
    // Freeing room needs some.
    workspace.gate.releaseBallast();
    await workspace.storeFit.assert();
    await archive.catalog.removeFailedRecords();
    // A record that was away when the store was opened may be back, and its data must stay.
    if (archive.catalog.host === undefined) await archive.catalog.reload();
    const [unreadable] = archive.catalog.damage;
    if (unreadable !== undefined) throw new DamageError(unreadable);
    const claimed = (chunkIndex.claimed = new Usage());
    const unstored = packer.unstoredIds();
    // Chunks that were looked up before now reach their files before the instant.
    await absorber.drain();
    const pass = new ReclaimPass(workspace, claimed, unstored, await checkpointer.freeze());
    for (const { dataset, record } of [...held(), ...archive.catalog.own()]) {
      appendTo(pass.survivors, dataset, record.root.body);
    }
    return pass;
  }

  /** For a container that was in the store, or on its way there, before the pass began. */
  mayReclaim(container: ContainerId): boolean {
    return !this.#unstored.has(container);
  }

  /** The top-level folders, and the root for its own files. */
  liveDatasets(): Inode[] {
    const root = defined(this.frozen.find(ROOT_INO));
    return [root, ...this.frozen.foldersIn(root)];
  }

  /** Visits the runs of the files in changed directories. Returns the listings that stand for all the rest. */
  async visitLive(directory: Inode, visit: (run: Run) => void, listings: Listing[] = []): Promise<Listing[]> {
    // This also unwinds the stack, which a deep tree would overflow.
    await this.#slice.yieldIfSpent();
    const listing = directory.committedListing;
    if (listing) listings.push(listing);
    for (const batch of listing ? [] : this.frozen.entriesOf(directory)) {
      for (const { inode } of batch) {
        if (inode.directory) await this.visitLive(inode, visit, listings);
        else await this.#visitFile(inode, visit);
      }
    }
    return listings;
  }

  /** Files that have no name, but are open. */
  async visitOrphans(visit: (run: Run) => void): Promise<void> {
    for (const orphan of this.frozen.orphans()) await this.#visitFile(orphan, visit);
  }

  /** From this call on, no writer can refer to the container. */
  condemn(container: ContainerId): void {
    this.#workspace.deletions.set(container, 'gone');
    this.#doomed.push(container);
  }

  /** Makes the deletion log durable, and only then removes the condemned containers. Returns the bytes freed. */
  async removeCondemned(): Promise<number> {
    const { archive, damage, layouts, packer } = this.#workspace;
    const sizes = new Map<ContainerId, number>();
    for (const container of this.#doomed) {
      sizes.set(container, totalBytes(layouts.find(container) ?? [], 'storedBytes'));
      layouts.delete(container);
      damage.dropEntry(container);
      if (packer.lastStored.value === container) packer.lastStored.set(0);
    }
    await announceRemoval(this.#workspace);
    const removed = await archive.hosts.release(this.#doomed.splice(0));
    return sumOf(removed, (container) => defined(sizes.get(container)));
  }

  async #visitFile({ content }: Inode, visit: (run: Run) => void): Promise<void> {
    let count = 0;
    for (const { source } of content?.extents.between(0, Infinity) ?? []) {
      if (isRun(source)) storedRuns(source).forEach((stored) => visit(stored));
      if (++count % 1024 === 0) await this.#slice.yieldIfSpent();
    }
    await this.#slice.yieldIfSpent();
  }
}
