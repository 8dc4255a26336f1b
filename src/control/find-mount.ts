import { join, relative } from 'node:path';
import { readMountTable, varveMountAround, type MountEntry } from '../os/mount-table.js';
import { UserError } from '../util/errors.js';
import { canonicalPath } from './canonical-path.js';

/** A path made canonical, and the mount that it names: by its mount point, or by the repository that it serves. */
export async function mountOf(target: string): Promise<{ path: string; mount: MountEntry | undefined }> {
  const path = await canonicalPath(target);
  const mounts = await readMountTable();
  const named = mounts.find((mount) => mount.isVarve && (mount.mountPoint === path || mount.source === path));
  const around = named ? undefined : varveMountAround(mounts, path);
  if (around)
    throw new UserError('INVALID', `${target} is inside a volume`, `name its mount point, ${around.mountPoint}`);
  return { path, mount: named };
}

/** Splits `MNT/DATASET`. */
export async function datasetAt(target: string): Promise<{ mount: MountEntry; dataset: string }> {
  const path = await canonicalPath(target);
  const mount = varveMountAround(await readMountTable(), path);
  if (mount === undefined)
    throw new UserError('NOT_FOUND', `${target} is not in a mounted varve volume`, 'give MNT/DATASET');
  const [dataset = '', ...deeper] = join(mount.root, relative(mount.mountPoint, path)).split('/').slice(1);
  if (dataset === '') {
    throw new UserError(
      'INVALID',
      `${target} is the whole volume`,
      `name a top-level folder, or ${join(target, '_root')} for the files beside them`,
    );
  }
  if (deeper.length > 0)
    throw new UserError('INVALID', `${target} is not a top-level folder`, `its dataset is "${dataset}"`);
  return { mount, dataset };
}
