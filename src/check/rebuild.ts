import { fillFolder, type FillParts } from '../backup/fill.js';
import { snapshotSource } from '../backup/snapshot-source.js';
import type { StoreFit } from '../consistency/store-fit.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import { ROOT_INO } from '../live/inode.js';
import { ROOT_DATASET } from '../live/live-tree.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { nameToText } from '../util/raw-name.js';
import { indexStore, type StoreIndexingParts } from './index-store.js';

export interface RebuildParts extends FillParts, StoreIndexingParts {
  readonly storeFit: StoreFit;
  readonly catalog: Catalog;
  readonly index: BufferedIndex;
  readonly trees: TreeReader;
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
  const { catalog, log } = parts;
  if (catalog.histories.own().length > 0) log.event('rebuilding the index from the store');
  for (const { record } of catalog.histories.own()) parts.tree.skipPastEpoch(record.epoch);
  await indexStore(parts);
  const latest = catalog.histories.newestOwnOfEach();
  // The root's files go first: one of them may have taken the name of a folder that was removed.
  latest.sort((first, second) => Number(second.dataset === ROOT_DATASET) - Number(first.dataset === ROOT_DATASET));
  for (const snapshot of latest) await checkOut(parts, snapshot);
  parts.tree.endEpoch();
  await parts.storeFit.adoptRemovals();
}
