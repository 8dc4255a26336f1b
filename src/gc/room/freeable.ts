import { FrozenTree } from '../../live/frozen-tree.js';
import { ROOT_INO } from '../../live/inode.js';
import type { Snapshot } from '../../snapshot/history.js';
import { ignore } from '../../util/async.js';
import { unlessUnreadable } from '../../util/errors.js';
import { LiveWalk } from '../live-walk.js';
import type { GcParts } from '../parts.js';
import { RoomCount } from './count.js';

export type RoomParts = Pick<
  GcParts,
  'catalog' | 'checkpointer' | 'gcQueue' | 'index' | 'layouts' | 'tree' | 'trees'
> & { readonly isReadOnly: boolean };

/** Returns the stored bytes that the live folders add. */
export async function countLiveFolders(parts: RoomParts, count: RoomCount): Promise<number> {
  // If the disk is full, the last checkpoint will do.
  if (!parts.isReadOnly) await parts.checkpointer.sync().catch(ignore);
  const frozen = new FrozenTree(parts.index.freeze(), parts.tree.epoch);
  try {
    return frozen.find(ROOT_INO) ? await count.addOther((visit) => new LiveWalk(frozen).visitAll(visit)) : 0;
  } finally {
    await frozen.close();
  }
}

/** About the room that only some snapshots hold. Null if a tree cannot be read. Run it in the gc queue. */
export async function freeableBytes(parts: RoomParts, victims: readonly Snapshot[]): Promise<number | null> {
  if (victims.length === 0) return 0;
  const records = new Set(victims.map(({ record }) => record));
  const measure = async (): Promise<number> => {
    const count = new RoomCount(parts);
    await countLiveFolders(parts, count);
    await count.addAll(parts.catalog.histories.own().filter(({ record }) => !records.has(record)));
    return count.addAll(parts.catalog.histories.own().filter(({ record }) => records.has(record)));
  };
  return (await unlessUnreadable(measure())) ?? null;
}
