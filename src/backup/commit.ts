import createDebug from 'debug';
import { assertInStep } from '../consistency/guards.js';
import { ShutOutError } from '../hosts/hosts.js';
import type { LiveParts } from '../live/dedup-mode.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Inode } from '../live/inode.js';
import type { NewSnapshot } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import { COMPLETE, isBetter, isGood, worstOf, type Ending } from '../snapshot/outcome.js';
import { isSameEntry } from '../snapshot/same-entry.js';
import { trendAfter } from '../snapshot/shocks.js';
import type { CommitReason } from '../snapshot/snapshot-record.js';
import type { Listing, TreeEntry } from '../snapshot/tree-entry.js';
import { inBatches, settleAll } from '../util/async.js';
import { defined, unlessUnreadable } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { logSnapshot } from './commit-log.js';
import { unchangedSince } from './last-backup.js';
import type { BackupParts } from './parts.js';
import { countTowardsSurvey, firstNewContainer, rewriteDataset, type Rewriting } from './rewrite/schedule.js';
import { TreeBuilder } from './tree-builder.js';

const debug = createDebug('varve:commit');

const FILES_ABSORBED_TOGETHER = 1024;

export interface CommitRequest {
  readonly reason: CommitReason;
  readonly label?: RawName | undefined;
  /** Asked at the instant. Undefined calls the commit off. Without it, the backup is complete. */
  readonly endingNow?: () => Ending | undefined;
  /** A better outcome than the newest snapshot's is worth a new one, even if nothing has changed. */
  readonly mayImprove?: boolean;
  /** The snapshot's date, if not that of its instant. One before the newest snapshot's puts it into the history by date. */
  readonly time?: Date | undefined;
  readonly source?: string | undefined;
}

/** Such a commit makes a snapshot even if nothing has changed. */
function isAskedFor(reason: CommitReason): boolean {
  return reason === 'manual' || reason === 'import';
}

/** Chunks what is loose before the instant, so that the snapshot and the live folder share the result. */
async function absorbDataset({ tree, absorber }: LiveParts, dataset: number): Promise<void> {
  await absorber.drain();
  for (const inos of inBatches(tree.inodes.filesWithLooseBytes(dataset), FILES_ABSORBED_TOGETHER)) {
    const files = inos.flatMap((ino) => tree.inodes.find(ino) ?? []).filter((file) => !file.isUnlinked);
    await Promise.all([...files.map((file) => absorber.absorbFile(file)), absorber.drain()]);
  }
  await absorber.drain();
}

async function isSameTree(
  { trees }: BackupParts,
  root: TreeEntry<Listing>,
  newest: Snapshot | undefined,
  folder: Inode,
): Promise<boolean> {
  // The root's own times follow its folders too, and those are other datasets.
  const isVolumeRoot = folder.parents[0] === folder.ino;
  if (newest === undefined) return isVolumeRoot && root.body.descendants === 0;
  const previous = newest.record.root;
  // Gathering moves pages, also for other datasets that share them.
  const comparing = isSameEntry(trees, previous, isVolumeRoot ? { ...root, metadata: previous.metadata } : root);
  return (await unlessUnreadable(comparing)) ?? false;
}

/** A lease cannot be checked and a record written in one step. So it is checked before and after. */
export async function addRecord(parts: BackupParts, given: NewSnapshot): Promise<Snapshot> {
  const { catalog, chunkIndex, configFile, hosts } = parts;
  const catchUp = (): Promise<unknown> => settleAll([assertInStep(parts), catalog.refresh()]);
  // Under a lease that it has had all along, nobody else has added to the dataset, so it need not look afterwards.
  const lease = hosts.leaseNumberOf(given.dataset);
  await settleAll([hosts.beforeCommit(given.dataset), lease !== undefined && catchUp()]);
  if (lease === undefined || lease !== hosts.leaseNumberOf(given.dataset)) await catchUp();
  if (!isGood(given.outcome)) await configFile.addFeature('outcomes');
  if (given.isBackdated) await configFile.addFeature('backdating');
  const snapshot = await catalog.add(given);
  try {
    await hosts.afterCommit(given.dataset);
  } catch (error) {
    // If only the answer is missing, the snapshot is whole and stays.
    if (error instanceof ShutOutError) await catalog.remove(snapshot.record);
    throw error;
  }
  await chunkIndex.settled();
  return snapshot;
}

async function commitFrozen(
  parts: BackupParts,
  frozen: FrozenTree,
  dataset: number,
  request: CommitRequest & { ending: Ending; rewriting: Rewriting },
): Promise<Snapshot | undefined> {
  const { reason, label, mayImprove, ending: given, rewriting } = request;
  const { rewrittenBytes } = rewriting;
  const { catalog, clock, packer, tree } = parts;
  const time = (request.time ?? new Date(clock.now())).toISOString();
  const folder = frozen.find(dataset);
  if (folder?.directory === undefined || folder.isUnlinked) return undefined;

  const builder = new TreeBuilder(parts, frozen, dataset, {
    firstNew: firstNewContainer(parts, folder.directory),
    gathersPages: rewriting.gathersPages,
  });
  const root = { name: NO_NAME, metadata: folder, hardLink: undefined, body: await builder.listingOf(folder) };
  debug('trees built');
  await packer.storeRequired();
  const damage = await builder.damage.ending();
  const problems = [...(damage?.problems ?? []), ...(given.problems ?? [])];
  const { outcome, cause } = worstOf([damage ?? given, given]) ?? given;

  // The folder may have been renamed since the instant.
  const name = defined((tree.inodes.find(dataset) ?? folder).directory).datasetName;
  const newBytes = folder.directory.newBytes + builder.newBytes;
  const newest = catalog.histories.newestOf(name);
  const improves = mayImprove && newest && isBetter(outcome, newest.record.outcome);
  let snapshot: Snapshot | undefined;
  if (isAskedFor(reason) || improves || !(await isSameTree(parts, root, newest, folder))) {
    const measures = { time, outcome, newBytes, root };
    const history = catalog.histories.own(name).map(({ record }) => record);
    const isBackdated = request.time && newest && request.time < new Date(newest.record.time);
    const wasUnchanged = unchangedSince(parts, name, newest?.record) !== undefined;
    snapshot = await addRecord(parts, {
      dataset: name,
      reason,
      // It would move away from a whole snapshot.
      label: outcome === 'interrupted' ? undefined : label,
      source: request.source,
      cause,
      problems: problems.length > 0 ? problems : undefined,
      damagedFiles: damage?.damagedFiles,
      rewrittenBytes,
      scope: parts.scopeOf(dataset),
      linkIdLimit: tree.nextIno,
      epoch: frozen.epoch,
      isBackdated: isBackdated || undefined,
      // What it has next to newer snapshots is no shock.
      trend: isBackdated ? undefined : trendAfter(history, measures, wasUnchanged),
      ...measures,
    });
  }

  // What was written since the last snapshot and is not in this one, such as temporary files.
  parts.leakedBytes.add(Math.max(0, newBytes + rewrittenBytes - builder.usedNewBytes));
  countTowardsSurvey(parts, dataset, folder.directory, {
    ...rewriting,
    newBytes,
    pageBytes: builder.pageBytes,
    logicalBytes: root.body.logicalBytes,
  });
  tree.noteCommitted(dataset, frozen.epoch, root.body);
  tree.countNewBytes(dataset, -folder.directory.newBytes);
  packer.endBackup();
  return snapshot;
}

/**
 * Snapshots a dataset as it is at one instant, while writers go on. The order is containers, trees, record.
 * Returns undefined if the folder is gone or, unless the commit is asked for, if it equals its newest snapshot.
 */
export function commit(parts: BackupParts, dataset: number, request: CommitRequest): Promise<Snapshot | undefined> {
  const { reason, mayImprove, endingNow = () => COMPLETE } = request;
  return parts.commitQueue.run(async () => {
    parts.assertWritable();
    if (!isAskedFor(reason) && !mayImprove && !parts.tree.hasChanged(dataset)) return undefined;
    debug('starting');
    await absorbDataset(parts, dataset);
    await parts.dedupMode.finish(parts);
    const rewriting = await rewriteDataset(parts, dataset, reason);
    // Storing the dataset's last container now spares the checkpoint a copy of it.
    parts.packer.requireFilling((stream) => stream.dataset === dataset && stream.kind === 'data');
    await parts.packer.storeRequired();
    let ending = undefined as Ending | undefined;
    const frozen = await parts.checkpointer.freeze(() => (ending = endingNow()));
    debug('frozen');
    try {
      const snapshot = ending && (await commitFrozen(parts, frozen, dataset, { ...request, ending, rewriting }));
      if (snapshot) logSnapshot(parts, snapshot);
      return snapshot;
    } finally {
      await frozen.close();
    }
  });
}
