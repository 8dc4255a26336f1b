import { closeSync, constants, fchmodSync, fstatSync, openSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { clearDeadMounts, isDead } from '../control/liveness.js';
import { makeImmutable } from '../native/addon.js';
import { readMountTable } from '../os/mount-table.js';
import { inUseError } from '../repository/locks.js';
import { describeError, errorCode, UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { isInside } from '../util/paths.js';

const CLOSED_MODE = 0o555;

/** Makes sure that a volume can go at `mountPoint` and hides nothing there. Both paths are canonical. */
export async function prepareMountPoint(repository: string, mountPoint: string): Promise<void> {
  if (isInside(repository, mountPoint)) {
    throw new UserError(
      'INVALID',
      `the repository ${repository} is inside the mount point ${mountPoint}`,
      'keep the two apart',
    );
  }
  if (isInside(mountPoint, repository)) {
    throw new UserError(
      'INVALID',
      `the mount point ${mountPoint} is inside the repository ${repository}`,
      'keep the two apart',
    );
  }
  await clearDeadMounts(mountPoint);
  const mounts = await readMountTable();
  const occupant = mounts.find((mount) => mount.mountPoint === mountPoint);
  if (occupant) {
    throw new UserError(
      'IN_USE',
      `${mountPoint} is in use: ${occupant.source} is mounted there`,
      'unmount it or choose another folder',
    );
  }
  // Its daemon may not have taken the lock again yet, after an unplug.
  const twin = mounts.find(({ isVarve, source }) => isVarve && source === repository);
  if (twin && !(await isDead(twin))) throw inUseError(repository);
  const names = await readdir(mountPoint).catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return [];
    if (errorCode(error) === 'ENOTDIR')
      throw new UserError('INVALID', `${mountPoint} is not a folder`, 'choose an empty folder');
    throw error;
  });
  if (names.length > 0) {
    throw new UserError(
      'EXISTS',
      `${mountPoint} is not empty, and mounting would hide its files`,
      'choose an empty folder',
    );
  }
}

function closeToWrites(folder: number, mountPoint: string, log: Log): void {
  try {
    if ((fstatSync(folder).mode & 0o7777) !== CLOSED_MODE) fchmodSync(folder, CLOSED_MODE);
    // No mode stops root.
    if (process.getuid?.() === 0) makeImmutable(folder);
  } catch (error) {
    log.event(`${mountPoint} may take writes while it is not mounted: ${describeError(error)}`);
  }
}

/**
 * Calls `mount`, after making the mount point if need be. One that varve has made refuses writes underneath, so that
 * a copy fails while the volume is not mounted, rather than land in a bare folder.
 */
export async function mountOver<Mounted>(
  mountPoint: string,
  log: Log,
  mount: () => Promise<Mounted>,
): Promise<Mounted> {
  const isNew = (await mkdir(mountPoint, { recursive: true })) !== undefined;
  // It goes on leading to the bare folder when the volume lies over that.
  const folder = openSync(mountPoint, constants.O_RDONLY | constants.O_DIRECTORY);
  const { mode, uid } = fstatSync(folder);
  // fusermount3 mounts only where its user may write.
  const mustOpen = (mode & 0o7777) === CLOSED_MODE && uid !== 0 && uid === process.getuid?.();
  try {
    if (mustOpen) fchmodSync(folder, CLOSED_MODE | constants.S_IWUSR);
    const mounted = await mount();
    if (isNew) closeToWrites(folder, mountPoint, log);
    return mounted;
  } finally {
    if (mustOpen) closeToWrites(folder, mountPoint, log);
    closeSync(folder);
  }
}
