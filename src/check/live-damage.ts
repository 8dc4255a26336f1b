import { containerName, type ContainerId } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import { storedRuns } from '../container/run.js';
import { Usage } from '../container/usage.js';
import type { BackupParts } from '../backup/parts.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';

export type LiveDamageParts = Pick<
  BackupParts,
  'checkpointer' | 'commitQueue' | 'damage' | 'deletions' | 'layoutTable' | 'store' | 'storeFit' | 'tree'
>;

function withFrozenTree<T>(parts: LiveDamageParts, use: (frozen: FrozenTree, root: Inode) => Promise<T>): Promise<T> {
  return parts.commitQueue.run(async () => {
    const frozen = await parts.checkpointer.freeze();
    return use(frozen, defined(frozen.find(ROOT_INO))).finally(() => frozen.close());
  });
}

/** What the live files need of the frames that are known to be damaged. */
export function liveNeedsOf(parts: LiveDamageParts): Promise<Usage> {
  return withFrozenTree(parts, async (frozen, root) => {
    const [needs, slice] = [new Usage(), new TimeSlice()];
    for (const files of [frozen.orphans(), ...[root, ...frozen.foldersIn(root)].map((top) => frozen.filesBelow(top))]) {
      for (const { content } of files) {
        for (const { source } of content?.extents.between(0, Infinity) ?? []) {
          for (const run of isRun(source) ? storedRuns(source) : []) if (parts.damage.has(run)) needs.addRun(run);
        }
        await slice.yieldIfSpent();
      }
    }
    return needs;
  });
}

/** The next commit of each dataset then builds all its folders anew, and so meets every reference. */
export function forgetCommittedListings(parts: LiveDamageParts): Promise<void> {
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
 * Takes what `verify` has found as all the damage. It does not look at a lost container that no snapshot needs, and a
 * live folder may still refer to one. Neither the index nor an earlier commit may then vouch for it.
 */
export async function replaceDamage(parts: LiveDamageParts, frames: readonly FrameAddress[]): Promise<void> {
  const { damage, deletions, layoutTable, store, storeFit } = parts;
  const stillDamaged = new Set<ContainerId>(frames.map(({ container }) => container));
  const cleared = damage.containers.filter((container) => !stillDamaged.has(container));
  for (const container of cleared) {
    if (await store.has(containerName(container))) continue;
    deletions.set(container, 'gone');
    layoutTable.delete(container);
    storeFit.noteGone(container);
  }
  if (cleared.length > 0) await forgetCommittedListings(parts);
  damage.replace(frames);
}
