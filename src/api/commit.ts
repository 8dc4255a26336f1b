import { closeSync, openSync } from 'node:fs';
import type { DaemonClient } from '../control/client.js';
import { datasetAt } from '../control/find-mount.js';
import type { SnapshotMaker } from '../daemon/snapshot-maker.js';
import { syncFileSystem } from '../native/addon.js';
import type { CommitReport } from '../query/snapshots.js';
import type { Parts } from '../repository/wiring.js';
import { UserError } from '../util/errors.js';
import { nameFromText } from '../util/raw-name.js';
import { checkedLabel } from './checked-input.js';
import type { Target } from './target.js';
import { withSnapshotMaker } from './without-daemon.js';

/** Has the kernel hand over what programs have stored through shared mappings. */
export async function writeBackMappedPages(daemon: DaemonClient): Promise<void> {
  // The calls below would wait for good on a daemon that is stuck. This one gives up.
  await daemon.call('snapshotDirectory', []);
  let folder: number;
  try {
    folder = openSync(daemon.mount.mountPoint, 'r');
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

/**
 * The caller cannot have seen the folder, and what it wrote may have missed the volume. So this vouches for nothing,
 * and makes no new backup of an old one.
 */
async function commitUnmounted(
  maker: SnapshotMaker,
  parts: Parts,
  dataset: string,
  label: string | null,
): Promise<CommitReport> {
  const folder = parts.tree.datasetFolder(nameFromText(dataset));
  if (folder === undefined)
    throw new UserError('NOT_FOUND', `there is no live folder named "${dataset}" in ${parts.path}`);
  if (!parts.tree.hasChanged(folder.ino))
    throw new UserError(
      'NOT_MOUNTED',
      `${parts.path} is not mounted, and "${dataset}" has not changed since its last snapshot`,
      'mount it, and then write the backup',
    );
  return maker.commitUnvouched(folder.ino, label);
}

export async function commitDataset(target: Target, dataset: string, given: string | undefined): Promise<CommitReport> {
  const label = checkedLabel(given);
  const daemon = await target.daemon();
  if (daemon === undefined)
    return withSnapshotMaker(target, undefined, (maker, parts) => commitUnmounted(maker, parts, dataset, label));
  // If the daemon has died, this fails: the live folder may then lack the last of what the caller has written.
  await writeBackMappedPages(daemon);
  return daemon.call('commit', [dataset, label]);
}

/** Splits `MNT/DATASET`. */
export async function splitDatasetPath(path: string): Promise<{ mountPoint: string; dataset: string }> {
  const { mount, dataset } = await datasetAt(path);
  return { mountPoint: mount.mountPoint, dataset };
}
