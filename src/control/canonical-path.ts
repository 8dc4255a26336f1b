import { readlink } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { readMountTable } from '../os/mount-table.js';
import { isDead } from './liveness.js';

const MAX_SYMLINKS = 40;

/** Like realpath, but also for a path that does not exist. It looks into a varve mount only if that answers. */
export async function canonicalPath(path: string): Promise<string> {
  const mounts = await readMountTable();
  const varveAt = (place: string): (typeof mounts)[number] | undefined =>
    mounts.find(({ mountPoint, isVarve }) => isVarve && mountPoint === place);
  const names = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/');
  let resolved = '/';
  for (let symlinks = 0, name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '' || name === '.') continue;
    if (name === '..') {
      resolved = dirname(resolved);
      continue;
    }
    const entered = varveAt(resolved);
    if (entered && (await isDead(entered))) return join(resolved, name, ...names);
    const next = join(resolved, name);
    const target = varveAt(next) || symlinks > MAX_SYMLINKS ? undefined : await readlink(next).catch(() => undefined);
    if (target === undefined) {
      resolved = next;
      continue;
    }
    symlinks++;
    names.unshift(...target.split('/'));
    if (isAbsolute(target)) resolved = '/';
  }
  return resolved;
}
