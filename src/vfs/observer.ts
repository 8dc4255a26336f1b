import type { Inode } from '../live/inode.js';
import { ignore } from '../util/async.js';
import type { Caller } from './types.js';

/**
 * What a change means for a file. It is `started` when it is made or emptied, and `finished` when it gets its mtime
 * or another name, which is how copying tools end their work on one.
 */
export type Change = 'started' | 'extended' | 'overwritten' | 'finished' | 'other';

/** Hears who does what in the live folders. Each call comes while the caller waits for its reply. */
export interface LiveObserver {
  /** The reply to a change waits for this, and so does that to a look. */
  readonly pending: Promise<unknown> | undefined;
  /** Whether a driver must report each close(2), also where it would rather save the round trip. */
  readonly needsEveryClose: boolean;

  /** `folder` is where the inode has, or had, its name. */
  changed(inode: Inode, change: Change, caller: Caller, folder: number): void;

  /** A dataset's folder has got a name, or lost one. */
  moved(dataset: number): void;

  /** Of a dataset's folder, or of an inode that `isWatched`. */
  looked(inode: Inode, caller: Caller): void;

  /** The volume could not do what was asked. The dataset is known only for a change that was refused. */
  failed(caller: Caller, code: 'ENOSPC' | 'EDQUOT' | 'EIO', dataset: number | undefined): void;

  /** A handle for writing. */
  opened(inode: Inode): void;
  released(inode: Inode): void;
  closing(caller: Caller): void;
}

export const NO_OBSERVER: LiveObserver = {
  pending: undefined,
  needsEveryClose: false,
  changed: ignore,
  moved: ignore,
  looked: ignore,
  failed: ignore,
  opened: ignore,
  released: ignore,
  closing: ignore,
};
