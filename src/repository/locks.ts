import { closeSync, openSync } from 'node:fs';
import { tryLock } from '../native/addon.js';
import { UserError } from '../support/errors.js';

/** `shared` keeps writers out, `exclusive` everyone. `none` is for reading beside a daemon that holds the lock. */
export type LockKind = 'shared' | 'exclusive' | 'none';

/** Locks all of the folders or none. Call the result to let go. */
export function lockFolders(paths: readonly string[], kind: LockKind = 'shared'): () => void {
  const held: number[] = [];
  const unlock = (): void => {
    for (const descriptor of held.splice(0)) closeSync(descriptor);
  };
  try {
    for (const path of kind === 'none' ? [] : paths) {
      const descriptor = openSync(path, 'r');
      held.push(descriptor);
      if (tryLock(descriptor, kind === 'exclusive')) continue;
      throw new UserError(
        `${path} is already open in another varve process; unmount it, or wait for that process to end`,
      );
    }
  } catch (error) {
    unlock();
    throw error;
  }
  return unlock;
}
