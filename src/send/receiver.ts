import type { Ending } from '../snapshot/outcome.js';
import { UserError } from '../util/errors.js';

export interface TreeStart {
  /** Inventories will tell what the tree has. Otherwise it has just what the parcels bring. */
  readonly hasInventories: boolean;
  /** It wants every file of the inventories, whatever its stamp is. */
  readonly wantsAll?: boolean;
}

export interface TreeEnd {
  readonly ending: Ending;
  readonly label: string | null;
  /** ISO 8601. Null for now. */
  readonly time: string | null;
  /** What the record says of where the tree is from. */
  readonly source: string | null;
}

/**
 * Makes a folder of the repository equal to a tree that a sender reads. It lives with the index, which may be in
 * another process. Inventories and parcels each take effect in the order of their calls, and may be sent ahead.
 */
export interface Receiver {
  /** It tells whether the dataset has nothing, in its live folder and in its latest snapshot. */
  start(tree: TreeStart): Promise<{ isEmpty: boolean }>;
  /** Removes what the inventories do not list, and answers with the encoded list of what it wants. */
  compare(inventories: Buffer): Promise<Buffer>;
  /** `data` is a parcel's shared memory, and free again at the answer. That is the encoded list of misfits. */
  unpack(items: Buffer, data: Buffer): Promise<Buffer>;
}

/** A receiver for as long as it is open. */
export interface Reception<Report> extends Receiver {
  /** Makes the snapshot, once every other call has been answered. */
  commit(end: TreeEnd): Promise<Report>;
  close(): Promise<void>;
}

export function emptySourceError(name: string): UserError {
  return new UserError(
    'INVALID',
    `${name} has nothing to back up, and its dataset is not empty`,
    'check that its disk is mounted and what is excluded, or add --allow-empty',
  );
}
