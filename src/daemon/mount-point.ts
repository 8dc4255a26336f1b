import { mkdir, readdir, statfs } from 'node:fs/promises';
import { unmount } from '../fuse/unmount.js';
import { errorCode, UserError } from '../support/errors.js';
import { isInside } from '../support/paths.js';
import { readMountTable } from './mount-table.js';

/** statfs is never answered from a cache, so it shows whether the daemon is there. */
async function isDead(mountPoint: string): Promise<boolean> {
  try {
    await statfs(mountPoint);
    return false;
  } catch (error) {
    return errorCode(error) === 'ENOTCONN' || errorCode(error) === 'ECONNABORTED';
  }
}

/** Removes the mounts that a crashed daemon left at a path. Returns whether there were any. */
export async function clearDeadMounts(mountPoint: string): Promise<boolean> {
  for (let found = false; ; found = true) {
    const top = (await readMountTable()).find((mount) => mount.mountPoint === mountPoint);
    if (!top?.isVarve || !(await isDead(mountPoint))) return found;
    await unmount(mountPoint, { lazy: true });
  }
}

/** Makes sure that a volume can go at `mountPoint` and hides nothing there. Both paths are canonical. */
export async function prepareMountPoint(repository: string, mountPoint: string): Promise<void> {
  if (isInside(repository, mountPoint)) {
    throw new UserError(`the repository ${repository} is inside the mount point ${mountPoint}; keep the two apart`);
  }
  if (isInside(mountPoint, repository)) {
    throw new UserError(`the mount point ${mountPoint} is inside the repository ${repository}; keep the two apart`);
  }
  await clearDeadMounts(mountPoint);
  const mounts = await readMountTable();
  const occupant = mounts.find((mount) => mount.mountPoint === mountPoint);
  if (occupant) {
    throw new UserError(
      `${mountPoint} is in use: ${occupant.source} is mounted there; unmount it or choose another folder`,
    );
  }
  const names = await readdir(mountPoint).catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return [];
    if (errorCode(error) === 'ENOTDIR') throw new UserError(`${mountPoint} is not a folder; choose an empty folder`);
    throw error;
  });
  if (names.length > 0) {
    throw new UserError(`${mountPoint} is not empty, and mounting would hide its files; choose an empty folder`);
  }
}

export async function createMountPoint(mountPoint: string): Promise<void> {
  await mkdir(mountPoint, { recursive: true });
}
