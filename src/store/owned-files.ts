import { giveNewFolder, type Owner } from '../os/ownership.js';
import { REAL_FILES, type FileSystem } from './file-system.js';

/** The real file system, on which all that is made belongs to `owner` if there is one. */
export function filesFor(owner: Owner | undefined): FileSystem {
  if (owner === undefined) return REAL_FILES;
  const mkdir = async (...[path, options]: Parameters<FileSystem['mkdir']>): Promise<undefined> => {
    await REAL_FILES.mkdir(path, options);
    giveNewFolder(owner, String(path));
  };
  return {
    ...REAL_FILES,
    mkdir,
    writeNew: (path, parts, options) => REAL_FILES.writeNew(path, parts, { ...options, owner }),
  };
}
