import type { BackupParts } from '../backup/parts.js';
import { findMissingContainers } from '../consistency/lost-containers.js';
import { containerName } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import { storedRuns } from '../container/run.js';
import { Usage } from '../container/usage.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import type { Reference } from '../snapshot/piece.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';

export const LIVE_DAMAGE =
  'some live files have damaged data; back them up again with `varve backup --reread` or `rsync --ignore-times`';

export type LiveDamageParts = Pick<
  BackupParts,
  'checkpointer' | 'commitQueue' | 'damage' | 'deletions' | 'index' | 'layoutTable' | 'store' | 'storeFit' | 'tree'
>;

/** A part of a live file that lies in a damaged frame. A file without a name has no dataset and no path. */
export interface LiveLoss {
  readonly dataset: RawName;
  readonly path: RawName;
  readonly offset: number;
  readonly piece: Reference;
}

function withFrozenTree<T>(parts: LiveDamageParts, use: (frozen: FrozenTree, root: Inode) => Promise<T>): Promise<T> {
  return parts.commitQueue.run(async () => {
    const frozen = await parts.checkpointer.freeze();
    return use(frozen, defined(frozen.find(ROOT_INO))).finally(() => frozen.close());
  });
}

/** By the damage table. It looks at every live file. */
export function findLiveLosses(parts: LiveDamageParts): Promise<LiveLoss[]> {
  return withFrozenTree(parts, async (frozen, root) => {
    const [losses, slice]: [LiveLoss[], TimeSlice] = [[], new TimeSlice()];
    const visit = async (inode: Inode, dataset: RawName, path: RawName): Promise<void> => {
      await slice.yieldIfSpent();
      for (const { offset, length, skip, source: run } of inode.content?.extents.between(0, Infinity) ?? []) {
        if (isRun(run) && storedRuns(run).some((stored) => parts.damage.has(stored)))
          losses.push({ dataset, path, offset, piece: { run, skip, length } });
      }
      for (const batch of inode.directory ? frozen.entriesOf(inode) : [])
        for (const entry of batch) await visit(entry.inode, dataset, joinNames(path, entry.name));
    };
    for (const top of [root, ...frozen.foldersIn(root)]) await visit(top, defined(top.directory).datasetName, NO_NAME);
    for (const orphan of frozen.orphans()) await visit(orphan, NO_NAME, NO_NAME);
    return losses;
  });
}

export function usageOfLosses(losses: readonly LiveLoss[]): Usage {
  const usage = new Usage();
  for (const { piece } of losses) for (const run of storedRuns(piece.run)) usage.addRun(run);
  return usage;
}

/** The next commit of each dataset then builds all its folders anew, and so meets every reference. */
function forgetCommittedListings(parts: LiveDamageParts): Promise<void> {
  return withFrozenTree(parts, async (frozen, root) => {
    const slice = new TimeSlice();
    for (const waiting = [root]; waiting.length > 0;) {
      const folder = defined(waiting.pop());
      parts.tree.forgetCommitted(folder.ino);
      for (const inner of frozen.foldersIn(folder)) waiting.push(inner);
      await slice.yieldIfSpent();
    }
  });
}

/**
 * Takes what `verify` has found as the damage, and adds the lost containers that it cannot know of: those below a damaged
 * folder, or under a live file. Returns whether live files are hit although no snapshot is.
 */
export async function replaceDamage(parts: LiveDamageParts, frames: readonly FrameAddress[]): Promise<boolean> {
  const { damage, deletions, layoutTable, store, storeFit } = parts;
  const lost = new Set(await findMissingContainers(parts));
  for (const container of damage.containers) if (!(await store.has(containerName(container)))) lost.add(container);
  let added = [...lost].map((container) => ({ container, number: WHOLE_CONTAINER }));
  damage.add([...frames, ...added]);
  if (damage.isEmpty) return false;
  // Those may lead to the damage, and no commit would look at them again once it is off the table.
  await forgetCommittedListings(parts);
  if (frames.length === 0 && lost.size > 0) {
    const needed = usageOfLosses(await findLiveLosses(parts)).containers;
    added = added.filter(({ container }) => needed.has(container));
    for (const container of [...lost].filter((own) => !needed.has(own))) {
      deletions.set(container, 'gone');
      layoutTable.delete(container);
      storeFit.noteGone(container);
    }
  }
  damage.replace([...frames, ...added]);
  return frames.length === 0 && added.length > 0;
}
