import { closeSync, openSync } from 'node:fs';
import { syncFileSystem } from '../native/addon.js';
import type { MountEntry } from '../os/mount-table.js';
import type { CommitReport } from '../query/snapshots.js';
import { callDaemon } from '../control/client.js';
import { datasetAt } from './target.js';

/** Has the kernel hand over what programs have stored through shared mappings. It hangs on a stuck mount. */
export function writeBackMappedPages(mount: MountEntry): void {
  let folder: number;
  try {
    folder = openSync(mount.mountPoint, 'r');
  } catch {
    // Root may command a private volume that it cannot enter. Any other cause shows in the call that follows.
    return;
  }
  try {
    syncFileSystem(folder);
  } catch (error) {
    throw new Error('changes made through a memory mapping could not be written', { cause: error });
  } finally {
    closeSync(folder);
  }
}

/** Asks the daemon for a snapshot of `MNT/DATASET`. */
export async function requestCommit(target: string, label: string | undefined): Promise<CommitReport> {
  const { mount, dataset } = await datasetAt(target);
  writeBackMappedPages(mount);
  return callDaemon(mount, 'commit', dataset, label ?? null);
}
