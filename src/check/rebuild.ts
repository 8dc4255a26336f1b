import { containerName, type ContainerId } from '../container/container-id.js';
import { Usage } from '../container/usage.js';
import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import { ROOT_DATASET } from '../live/live-tree.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { FileBody, Listing, TreeEntry } from '../snapshot/tree-entry.js';
import { readWhatRemains } from '../store/object-store.js';
import { inBatches, settleAll } from '../util/async.js';
import { DamageError, defined, describeError, isUnreadable } from '../util/errors.js';
import { logEvent, logProblem } from '../util/log.js';
import { joinNames, nameToText, type RawName } from '../util/raw-name.js';
import type { Archive } from '../repository/open-store.js';
import { indexContainer } from '../index/index-container.js';
import { removalCountOf } from '../consistency/removal-count.js';
import type { Workspace } from '../repository/wiring.js';

const READ_TOGETHER = 4;

async function readContainer({ store }: Archive, container: ContainerId): Promise<Buffer | undefined> {
  try {
    return await readWhatRemains(store, containerName(container));
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return void logProblem(`${containerName(container)}: ${describeError(error)}`);
  }
}

async function makeRoom(workspace: Workspace): Promise<void> {
  await workspace.gate.backPressure();
  if (workspace.checkpointer.failure) throw workspace.checkpointer.failure;
}

/** Fills a live folder with references to what a snapshot holds. No file data is read. */
class Checkout {
  readonly #workspace: Workspace;
  readonly #inoByLinkId = new Map<number, number>();

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  async run({ dataset, record }: Snapshot): Promise<void> {
    const { tree, index } = this.#workspace;
    if (dataset !== ROOT_DATASET && tree.child(tree.root, dataset)) {
      return logProblem(`${nameToText(dataset)} gets no live folder, because a file in the root has its name`);
    }
    const folder = dataset === ROOT_DATASET ? ROOT_INO : tree.create(tree.root, dataset, record.root.metadata).ino;
    await this.#fill(folder, record.root.body, dataset);
    // The folder equals its snapshot. Its directories have no `committed`, so the next commit still visits them.
    const inode = tree.inode(folder);
    inode.changedEpoch = 0;
    tree.inodes.markDirty(inode);
    // And so it is as half written as that.
    const flaws = [{ outcome: record.outcome, cause: record.cause, isAnywhere: true }];
    if (record.outcome === 'interrupted')
      new DatasetTable(index, PREFIX.backups).set(folder, { epoch: tree.epoch, flaws });
  }

  async #fill(directory: number, listing: Listing, path: RawName): Promise<void> {
    const skipPage = (damage: DamageError): void =>
      logProblem(`the live folder ${nameToText(path)} lacks some entries: ${damage.message}`);
    for await (const entries of this.#workspace.archive.trees.directories.pagesOf(listing.top, skipPage)) {
      for (const entry of entries) await this.#add(directory, entry, joinNames(path, entry.name));
      await makeRoom(this.#workspace);
    }
  }

  async #add(directory: number, { name, metadata, hardLink, body }: TreeEntry, path: RawName): Promise<void> {
    const { tree } = this.#workspace;
    const linked = hardLink && this.#inoByLinkId.get(hardLink.id);
    if (linked !== undefined) return tree.link(tree.inode(directory), name, tree.inode(linked));

    const inode = tree.create(tree.inode(directory), name, metadata);
    if (body.type === 'directory') return this.#fill(inode.ino, body, path);
    if (body.type === 'symlink') inode.target = body.target;
    if (body.type === 'special') inode.rdev = body.rdev;
    try {
      if (body.type === 'file') await this.#fillFile(inode.ino, body);
      if (hardLink) this.#inoByLinkId.set(hardLink.id, inode.ino);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // A missing file is copied again by the next backup. A short one might pass for whole.
      tree.unlink(tree.inode(directory), name, tree.inode(inode.ino));
      logProblem(`the live folder lacks ${nameToText(path)}: ${error.message}`);
    }
  }

  async #fillFile(ino: number, { recipe }: FileBody): Promise<void> {
    const { tree, archive } = this.#workspace;
    for await (const pieces of archive.trees.pagesOfRecipe(recipe)) {
      const file: Inode = tree.inode(ino);
      const content = defined(file.content);
      for (const piece of pieces) content.writePiece(content.size, piece);
      tree.inodes.markDirty(file);
    }
  }
}

/** Fills an empty index from the store: every fingerprint, and each live folder as its newest snapshot has it. */
export async function rebuildIndex(workspace: Workspace): Promise<void> {
  const { archive } = workspace;
  const { catalog, hosts } = archive;
  if (catalog.own().length > 0) logEvent('rebuilding the index from the store');
  for (const { record } of catalog.own()) workspace.tree.skipPastEpoch(record.epoch);
  const used = await hosts.usedContainers();
  const closing = await hosts.closingContainers();
  const containers = used.filter((container) => !closing.has(container));
  const present = new Usage();
  for (const batch of inBatches(containers, READ_TOGETHER)) {
    const contents = await settleAll(batch.map((container) => readContainer(archive, container)));
    for (const [position, bytes] of contents.entries()) {
      const container = defined(batch[position]);
      if (bytes) indexContainer(workspace, container, bytes, hosts.owns(container) ? present : undefined);
    }
    await makeRoom(workspace);
  }
  const latest = catalog.newestOwnOfEach();
  // The root's files go first: one of them may have taken the name of a folder that was removed.
  latest.sort((first, second) => Number(second.dataset === ROOT_DATASET) - Number(first.dataset === ROOT_DATASET));
  for (const snapshot of latest) await new Checkout(workspace).run(snapshot);
  workspace.tree.endEpoch();
  workspace.storeFit.seenRemovals = await removalCountOf(archive);
  workspace.removalCount.set(workspace.storeFit.seenRemovals);
}
