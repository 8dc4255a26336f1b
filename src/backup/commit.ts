import createDebug from 'debug';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Inode } from '../live/inode.js';
import { trendAfter } from '../snapshot/shocks.js';
import { ShutOutError } from '../hosts/hosts.js';
import type { NewSnapshot, Snapshot } from '../snapshot/catalog.js';
import { COMPLETE, isBetter, isGood, worstOf, type Ending } from '../snapshot/outcome.js';
import type { CommitReason } from '../snapshot/snapshot-record.js';
import { encodeEntry, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import { defined } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { logSnapshot } from './commit-log.js';
import { countTowardsSurvey, firstNewContainer, rewriteDataset, type Rewriting } from './rewrite/schedule.js';
import { addFeature } from '../config/config.js';
import { DeferredDedup } from '../deferred/deferred-dedup.js';
import { unchangedSince } from './last-backup.js';
import { TreeBuilder } from './tree-builder.js';
import type { Workspace } from '../repository/wiring.js';

const debug = createDebug('varve:commit');

const FILES_ABSORBED_TOGETHER = 1024;

export interface CommitRequest {
  readonly reason: CommitReason;
  readonly label?: RawName | undefined;
  /** Asked at the instant. Undefined calls the commit off. Without it, the backup is complete. */
  readonly endingNow?: () => Ending | undefined;
  /** A better outcome than the newest snapshot's is worth a new one, even if nothing has changed. */
  readonly mayImprove?: boolean;
}

/** Chunks what is loose before the instant, so that the snapshot and the live folder share the result. */
async function absorbDataset({ tree, absorber }: Workspace, dataset: number): Promise<void> {
  await absorber.drain();
  let started: Promise<void>[] = [];
  const finish = async (): Promise<void> => {
    await Promise.all([...started, absorber.drain()]);
    started = [];
  };
  for (const ino of tree.inodes.filesWithLooseBytes(dataset)) {
    const file = tree.inodes.find(ino);
    if (file && !file.isUnlinked) started.push(absorber.absorbFile(file));
    if (started.length === FILES_ABSORBED_TOGETHER) await finish();
  }
  await finish();
}

function isSameTree(root: TreeEntry<Listing>, newest: Snapshot | undefined, folder: Inode): boolean {
  // The root's own times follow its folders too, and those are other datasets.
  const isVolumeRoot = folder.parents[0] === folder.ino;
  if (newest === undefined) return isVolumeRoot && root.body.descendants === 0;
  const previous = newest.record.root;
  return encodeEntry(previous).equals(encodeEntry(isVolumeRoot ? { ...root, metadata: previous.metadata } : root));
}

/** A lease cannot be checked and a record written in one step. So it is checked before and after. */
async function addRecord({ archive, hints, storeFit }: Workspace, given: NewSnapshot): Promise<Snapshot> {
  const { catalog, hosts } = archive;
  await hosts.beforeCommit(given.dataset);
  await storeFit.assert();
  if (!isGood(given.outcome)) await addFeature(archive, 'outcomes');
  if (catalog.host === undefined) return catalog.add(given);
  await catalog.refresh();
  const snapshot = await catalog.add(given);
  try {
    await hosts.afterCommit(given.dataset);
  } catch (error) {
    // If only the answer is missing, the snapshot is whole and stays.
    if (error instanceof ShutOutError) await catalog.remove(snapshot.record);
    throw error;
  }
  await hints?.settled();
  return snapshot;
}

async function commitFrozen(
  workspace: Workspace,
  frozen: FrozenTree,
  dataset: number,
  { reason, label, mayImprove, ending: given, rewriting }: CommitRequest & { ending: Ending; rewriting: Rewriting },
): Promise<Snapshot | undefined> {
  const { rewrittenBytes } = rewriting;
  const { tree, packer, archive } = workspace;
  const time = new Date().toISOString();
  const folder = frozen.find(dataset);
  if (folder?.directory === undefined || folder.isUnlinked) return undefined;

  const builder = new TreeBuilder(workspace, frozen, dataset, firstNewContainer(workspace, folder.directory));
  const root = { name: NO_NAME, metadata: folder, hardLink: undefined, body: await builder.listingOf(folder) };
  debug('trees built');
  await packer.storeRequired();
  const damage = await builder.damage.ending();
  const problems = [...(damage?.problems ?? []), ...(given.problems ?? [])];
  const { outcome, cause } = worstOf([damage ?? given, given]) ?? given;

  // The folder may have been renamed since the instant.
  const name = defined((tree.inodes.find(dataset) ?? folder).directory).datasetName;
  const newBytes = folder.directory.newBytes + builder.newBytes;
  const newest = archive.catalog.newestOf(name);
  const improves = mayImprove && newest && isBetter(outcome, newest.record.outcome);
  let snapshot: Snapshot | undefined;
  if (reason === 'manual' || improves || !isSameTree(root, newest, folder)) {
    const measures = { time, outcome, newBytes, root };
    const history = archive.catalog.own(name).map(({ record }) => record);
    snapshot = await addRecord(workspace, {
      dataset: name,
      reason,
      // It would move away from a whole snapshot.
      label: outcome === 'interrupted' ? undefined : label,
      cause,
      problems: problems.length > 0 ? problems : undefined,
      damagedFiles: damage?.damagedFiles,
      rewrittenBytes,
      scope: workspace.scopeOf(dataset),
      linkIdLimit: tree.nextIno,
      epoch: frozen.epoch,
      trend: trendAfter(history, measures, unchangedSince(workspace, name, newest?.record) !== undefined),
      ...measures,
    });
  }

  // What was written since the last snapshot and is not in this one, such as temporary files.
  workspace.leakedBytes.add(Math.max(0, newBytes + rewrittenBytes - builder.usedNewBytes));
  countTowardsSurvey(workspace, dataset, folder.directory, {
    ...rewriting,
    newBytes,
    logicalBytes: root.body.logicalBytes,
  });
  builder.remember(dataset, root.body);
  packer.firstOfBackup = undefined;
  const live = tree.inodes.find(dataset);
  if (live?.directory) {
    live.directory.newBytes -= folder.directory.newBytes;
    tree.inodes.markDirty(live);
  }
  return snapshot;
}

/**
 * Snapshots a dataset as it is at one instant, while writers go on. The order is containers, trees, record.
 * Returns undefined if the folder is gone or, unless the commit is manual, if it equals its newest snapshot.
 */
export function commit(workspace: Workspace, dataset: number, request: CommitRequest): Promise<Snapshot | undefined> {
  const { reason, mayImprove, endingNow = () => COMPLETE } = request;
  return workspace.commits.run(async () => {
    workspace.assertWritable();
    if (reason !== 'manual' && !mayImprove && !workspace.tree.hasChanged(dataset)) return undefined;
    debug('starting');
    await absorbDataset(workspace, dataset);
    if (workspace.archive.config.dedup === 'deferred') await new DeferredDedup(workspace).run();
    const rewriting = await rewriteDataset(workspace, dataset, reason);
    // Storing the dataset's last container now spares the checkpoint a copy of it.
    workspace.packer.requireFilling((stream) => stream.dataset === dataset && stream.kind === 'data');
    await workspace.packer.storeRequired();
    let ending = undefined as Ending | undefined;
    const frozen = await workspace.checkpointer.freeze(() => (ending = endingNow()));
    debug('frozen');
    try {
      const snapshot = ending && (await commitFrozen(workspace, frozen, dataset, { ...request, ending, rewriting }));
      if (snapshot) logSnapshot(workspace.archive.catalog, snapshot);
      return snapshot;
    } finally {
      await frozen.close();
    }
  });
}
