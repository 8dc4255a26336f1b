import { realpath, stat } from 'node:fs/promises';
import { loadNative } from '../../native/load.js';
import { readMountTable } from '../../os/mount-table.js';
import { redundancyOf } from '../../store/array/array-redundancy.js';
import { DiskSet } from '../../store/array/disk-set.js';
import { Disk } from '../../store/array/disk.js';
import { REAL_FILES } from '../../store/file-system.js';
import { UserError } from '../../util/errors.js';
import { isInside } from '../../util/paths.js';
import { assertEmptyFolder } from '../empty-folder.js';
import { readLocation } from '../location.js';
import { HARD_DISK_SEEK_MS, PLAIN_BACKEND, type Backend, type BackendKind, type BackendPlace } from './backend.js';

async function mountPointsAmong(paths: readonly string[]): Promise<string[]> {
  const mounts = await readMountTable();
  return paths.filter((path) => mounts.some(({ mountPoint }) => mountPoint === path));
}

/** Whether a disk's folder is empty only because nothing is mounted there. */
async function isBareDisk(repository: string, disk: string): Promise<boolean> {
  const { mountedDisks = [] } = (await readLocation(repository)) ?? {};
  return mountedDisks.includes(disk) && (await mountPointsAmong([disk])).length === 0;
}

async function formatDisks(
  { repository, location, log }: BackendPlace,
  { id, parity }: { id: string; parity: number },
): Promise<void> {
  const paths = location.disks ?? [];
  // Better now than at the first backup.
  loadNative('Reed-Solomon');
  const folders = [await realpath(repository), ...paths];
  for (const [position, folder] of folders.entries()) {
    const other = folders.find((around, own) => own !== position && isInside(folder, around));
    if (other)
      throw new UserError(
        'INVALID',
        `${folder} is, or is inside, ${other}`,
        'give the repository and each disk a folder of its own',
      );
  }
  for (const path of paths) await assertEmptyFolder(path, 'each disk');
  const devices = new Set(await Promise.all(paths.map(async (path) => (await stat(path)).dev)));
  if (devices.size < paths.length)
    log.problem('some of the disks are on the same file system, and would be lost together');
  await DiskSet.format(
    paths.map((path) => new Disk(path, REAL_FILES)),
    parity,
    id,
  );
}

async function openDisks({ repository, location, files, log }: BackendPlace): Promise<Backend> {
  const { disks: paths = [], id, mountedDisks = [] } = location;
  const { DiskArray } = await import('../../store/array/disk-array.js');
  const array = await DiskArray.open(paths, id, files, log);
  const folders = (): string[] => array.disks.present.map(({ path }) => path);
  return {
    ...PLAIN_BACKEND,
    store: array,
    redundancy: redundancyOf(array, (disk) => isBareDisk(repository, disk)),
    disks: folders(),
    folders,
    notes: async () => ({ mountedDisks: [...new Set([...mountedDisks, ...(await mountPointsAmong(paths))])] }),
    startWriting: () => array.startWriting(),
    close: () => array.close(),
  };
}

/** Several disks, with parity. */
export const ARRAY: BackendKind = {
  isDistant: false,
  isShared: false,
  takesRepairData: false,
  features: ['parity'],
  seekMs: HARD_DISK_SEEK_MS,
  fits: ({ disks }) => disks !== undefined,
  format: (place, config) => formatDisks(place, config).then(() => []),
  open: openDisks,
};
