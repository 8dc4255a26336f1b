import { giveNewFolder, type Owner } from '../os/ownership.js';
import { ignore } from '../util/async.js';
import { REAL_FILES, type FileSystem } from './folder-store.js';

/** The real file system, on which all that is made belongs to `owner` if there is one. */
export function filesFor(owner: Owner | undefined): FileSystem {
  if (owner === undefined) return REAL_FILES;
  const mkdir = async (...[path, options]: Parameters<FileSystem['mkdir']>): Promise<undefined> => {
    await REAL_FILES.mkdir(path, options);
    giveNewFolder(owner, String(path));
  };
  const open: FileSystem['open'] = async (path, flags, mode) => {
    const file = await REAL_FILES.open(path, flags, mode);
    // Some file systems have no owners.
    if (flags === 'wx') await file.chown(owner.uid, owner.gid).catch(ignore);
    return file;
  };
  return { ...REAL_FILES, mkdir, open };
}
