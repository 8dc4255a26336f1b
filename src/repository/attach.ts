import { existsSync } from 'node:fs';
import { hostFolder } from '../hosts/shared-hosts.js';
import { namesIn, type ObjectStore } from '../store/object-store.js';
import { UserError } from '../util/errors.js';
import { logProblem } from '../util/log.js';
import { layoutOf, newHostId, openBackend, readLocation, writeLocation, type Location } from './location.js';
import { readConfig, type RepositoryConfig } from '../config/config.js';
import { assertEmptyFolder, isRepository } from './init.js';
import { RepositoryLock } from './locks.js';

async function chooseHost(
  store: ObjectStore,
  wanted: string | undefined,
  before: Location | undefined,
): Promise<string> {
  if (wanted === undefined || wanted === before?.host) return before?.host ?? newHostId();
  if (before) throw new UserError(`this folder is host ${before.host}; take over from another in a new folder`);
  if (/^\w+$/.test(wanted) && (await namesIn(store, `${hostFolder(wanted)}process`)).length > 0) return wanted;
  throw new UserError(`the store has no host "${wanted}"; \`varve snapshots\` shows the host of each snapshot`);
}

/** Points a new local folder at an existing store, or an attached one at the store's new place. */
export async function attachRepository(path: string, where: Omit<Location, 'id'>): Promise<RepositoryConfig> {
  const before = await readLocation(path);
  if (where.index) await (await import('../hosts/shared-hints.js')).assertIsCluster(where.index);
  const backend = await openBackend(path, {
    mountedDisks: before?.mountedDisks?.filter((disk) => where.disks?.includes(disk)),
    endpoint: before?.endpoint,
    region: before?.region,
    ...where,
    id: where.store ? undefined : before?.id,
  });
  try {
    const config = await readConfig(backend.store, where.store ?? path);
    if (before && before.id !== config.id)
      throw new UserError(`${path} belongs to another repository; choose a new folder`);
    if (where.store && !config.features.includes('hosts'))
      throw new UserError(`${where.store} is a copy of a local store; copy it back into a folder's store/ to use it`);
    const host = where.store && (await chooseHost(backend.store, where.host, before));
    // A folder that has lost only its location still has an index, which says whose it is.
    const keepsIndex = existsSync(layoutOf(path).index) && !isRepository(path) && !where.store;
    if (!before && !keepsIndex) await assertEmptyFolder(path, 'the repository');
    const location = { ...where, ...(await backend.notes?.()), host, processes: before?.processes, id: config.id };
    // A new folder gets no lock file before it is a repository, or a second try would not find it empty.
    const lock = before || keepsIndex ? new RepositoryLock(path, [], 'exclusive') : undefined;
    await writeLocation(path, location).finally(() => lock?.release());
    if (backend.array?.disks.trouble) logProblem(backend.array.disks.trouble);
    return config;
  } finally {
    await backend.close();
  }
}
