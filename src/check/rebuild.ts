import { fillFolder, makeRoom, type FillParts } from '../backup/fill.js';
import { snapshotSource } from '../backup/snapshot-source.js';
import type { StoreFit } from '../consistency/store-fit.js';
import { containerName, type ContainerId } from '../container/container-id.js';
import { Usage } from '../container/usage.js';
import type { Hosts } from '../hosts/hosts.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { DatasetTable } from '../index/dataset-table.js';
import { indexContainer, type IndexingParts } from '../index/index-container.js';
import { PREFIX } from '../index/keys.js';
import { ROOT_INO } from '../live/inode.js';
import { ROOT_DATASET } from '../live/live-tree.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { readWhatRemains, type ObjectStore } from '../store/object-store.js';
import { inBatches, settleAll } from '../util/async.js';
import { defined, describeError, isUnreadable } from '../util/errors.js';
import { nameToText } from '../util/raw-name.js';

const READ_TOGETHER = 4;

export interface RebuildParts extends FillParts, IndexingParts {
  readonly store: ObjectStore;
  readonly storeFit: StoreFit;
  readonly catalog: Catalog;
  readonly hosts: Hosts;
  readonly index: BufferedIndex;
  readonly trees: TreeReader;
}

async function readContainer({ log, store }: RebuildParts, container: ContainerId): Promise<Buffer | undefined> {
  try {
    return await readWhatRemains(store, containerName(container));
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return void log.problem(`${containerName(container)}: ${describeError(error)}`);
  }
}

/** Gives a dataset a live folder that equals a snapshot. */
async function checkOut(parts: RebuildParts, { dataset, record }: Snapshot): Promise<void> {
  const { index, log, tree, trees } = parts;
  if (dataset !== ROOT_DATASET && tree.child(tree.root, dataset)) {
    return log.problem(`${nameToText(dataset)} gets no live folder, because a file in the root has its name`);
  }
  const source = snapshotSource(trees, record.root);
  const folder = dataset === ROOT_DATASET ? ROOT_INO : tree.create(tree.root, dataset, source.metadata).ino;
  const isWhole = await fillFolder(parts, folder, source, dataset);
  tree.markUnchanged(folder);
  // And so it is as half written as the snapshot.
  const cause = isWhole ? record.cause : 'it was rebuilt from a damaged snapshot';
  const flaws = [{ outcome: 'interrupted', cause, isAnywhere: true }];
  if (!isWhole || record.outcome === 'interrupted')
    new DatasetTable(index, PREFIX.backups).set(folder, { epoch: tree.epoch, flaws });
}

/** Fills an empty index from the store: every fingerprint, and each live folder as its newest snapshot has it. */
export async function rebuildIndex(parts: RebuildParts): Promise<void> {
  const { catalog, hosts, log } = parts;
  if (catalog.own().length > 0) log.event('rebuilding the index from the store');
  for (const { record } of catalog.own()) parts.tree.skipPastEpoch(record.epoch);
  const used = await hosts.usedContainers();
  const closing = await hosts.closingContainers();
  const containers = used.filter((container) => !closing.has(container));
  const present = new Usage();
  for (const batch of inBatches(containers, READ_TOGETHER)) {
    const contents = await settleAll(batch.map((container) => readContainer(parts, container)));
    for (const [position, bytes] of contents.entries()) {
      const container = defined(batch[position]);
      if (bytes) indexContainer(parts, container, bytes, hosts.owns(container) ? present : undefined);
    }
    await makeRoom(parts);
  }
  const latest = catalog.newestOwnOfEach();
  // The root's files go first: one of them may have taken the name of a folder that was removed.
  latest.sort((first, second) => Number(second.dataset === ROOT_DATASET) - Number(first.dataset === ROOT_DATASET));
  for (const snapshot of latest) await checkOut(parts, snapshot);
  parts.tree.endEpoch();
  await parts.storeFit.adoptRemovals();
}
