import { closeSync, existsSync } from 'node:fs';
import { UserError } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import { lockFolders } from './archive.js';
import { layoutOf, openBackend, readLocation, writeLocation, type Location } from './backend.js';
import { readConfig, type RepositoryConfig } from './config.js';
import { assertEmptyFolder, isRepository } from './init.js';

/** Points a new local folder at an existing store, or an attached one at the store's new place. */
export async function attachRepository(path: string, where: Omit<Location, 'id'>): Promise<RepositoryConfig> {
  const before = await readLocation(path);
  const backend = await openBackend(path, { ...where, id: before?.id });
  try {
    const config = await readConfig(backend.store, where.disks?.join(', ') ?? path);
    if (before && before.id !== config.id)
      throw new UserError(`${path} belongs to another repository; choose a new folder`);
    // A folder that has lost only its location still has an index, which says whose it is.
    if (!before && (isRepository(path) || !existsSync(layoutOf(path).index)))
      await assertEmptyFolder(path, 'the repository');
    const locks = lockFolders([path], 'exclusive');
    await writeLocation(path, { ...where, id: config.id }).finally(() => locks.forEach((lock) => closeSync(lock)));
    if (backend.array?.disks.trouble) logProblem(backend.array.disks.trouble);
    return config;
  } finally {
    await backend.close();
  }
}
