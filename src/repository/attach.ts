import { existsSync } from 'node:fs';
import { ConfigFile } from '../config/config-file.js';
import type { RepositoryConfig } from '../config/config.js';
import { hostFolder } from '../store/host-folders.js';
import { namesIn, type ObjectStore } from '../store/object-store.js';
import { filesFor } from '../store/owned-files.js';
import { UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { backendKindOf } from './backends/registry.js';
import { assertEmptyFolder } from './empty-folder.js';
import {
  isRepository,
  newHostId,
  otherOwnerOf,
  pathsOf,
  readLocation,
  writeLocation,
  type Location,
} from './location.js';
import { RepositoryLock } from './locks.js';

async function chooseHost(
  store: ObjectStore,
  wanted: string | undefined,
  before: Location | undefined,
): Promise<string> {
  if (wanted === undefined || wanted === before?.host) return before?.host ?? newHostId();
  if (before)
    throw new UserError('FAILED', `this folder is host ${before.host}`, 'take over from another in a new folder');
  if (/^\w+$/.test(wanted) && (await namesIn(store, hostFolder(wanted).slice(0, -1))).length > 0) return wanted;
  throw new UserError(
    'NOT_FOUND',
    `the store has no host "${wanted}"`,
    '`varve snapshots` shows the host of each snapshot',
  );
}

/** Points a new local folder at an existing store, or an attached one at the store's new place. */
export async function attachRepository(path: string, where: Omit<Location, 'id'>, log: Log): Promise<RepositoryConfig> {
  const before = await readLocation(path);
  // Its index would be of another time than its store.
  if (before && (before.asOf === undefined) !== (where.asOf === undefined))
    throw new UserError('INVALID', `${path} is attached to the store as of another time`, 'choose a new folder');
  if (where.index) await (await import('../hosts/shared-hints.js')).assertIsCluster(where.index, log);
  const kind = backendKindOf(where);
  const wanted = {
    mountedDisks: before?.mountedDisks?.filter((disk) => where.disks?.includes(disk)),
    endpoint: before?.endpoint,
    region: before?.region,
    ...where,
    id: where.store ? undefined : before?.id,
  };
  const backend = await kind.open({ repository: path, location: wanted, files: filesFor(otherOwnerOf(path)), log });
  try {
    const config = await new ConfigFile(backend.store, where.store ?? path).read();
    if (before && before.id !== config.id)
      throw new UserError('FAILED', `${path} belongs to another repository`, 'choose a new folder');
    if (where.store && !config.features.includes('hosts'))
      throw new UserError(
        'FAILED',
        `${where.store} is a copy of a local store`,
        "copy it back into a folder's store/ to use it",
      );
    const host = kind.isShared ? await chooseHost(backend.store, where.host, before) : undefined;
    // A folder that has lost only its location still has an index, which says whose it is.
    const keepsIndex = existsSync(pathsOf(path).index) && !isRepository(path) && !where.store;
    if (!before && !keepsIndex) await assertEmptyFolder(path, 'the repository');
    const location = { ...where, ...(await backend.notes()), host, processes: before?.processes, id: config.id };
    // A new folder gets no lock file before it is a repository, or a second try would not find it empty.
    const lock = before || keepsIndex ? new RepositoryLock(path, [], 'exclusive') : undefined;
    await writeLocation(path, location).finally(() => lock?.release());
    if (backend.redundancy.trouble) log.problem(backend.redundancy.trouble);
    return config;
  } finally {
    await backend.close();
  }
}
