import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { loadNative } from '../native/load.js';
import { DiskSet } from '../store/array/disk-set.js';
import { Disk } from '../store/array/disk.js';
import { FolderStore, REAL_FILES, syncFolder } from '../store/folder-store.js';
import { createOwnObject, MARKER, type ObjectStore } from '../store/object-store.js';
import { MIB } from '../util/bytes.js';
import { encodeCheckedJson } from '../util/checksum.js';
import { KEY_BYTES } from '../crypto/cipher.js';
import { errorCode, UserError } from '../util/errors.js';
import { logProblem } from '../util/log.js';
import { isInside } from '../util/paths.js';
import { layoutOf, newHostId, openBackend, writeLocation } from './location.js';
import { CONFIG_OBJECTS, FEATURES, FORMAT_VERSION, type Feature, type RepositoryConfig } from '../config/config.js';
import { withPassword } from '../config/password.js';
import { writeRemovalCount } from '../consistency/removal-count.js';

const DEFAULT_CONTAINER_BYTES = 4 * MIB;
/** A hard disk. */
const DEFAULT_SEEK_MS = 8;
const DEFAULT_REMOTE_SEEK_MS = 30;
const DEFAULT_BYTES_PER_SECOND = 150e6;
/** RepEC+'s delta utilisation threshold. */
const DEFAULT_REPLICATE_ABOVE = 0.7;
const PROBE_OBJECT = 'probe';

export interface InitOptions extends Partial<
  Pick<
    RepositoryConfig,
    'containerBytes' | 'compression' | 'rewrite' | 'delta' | 'replicateAbove' | 'dedupScope' | 'dedup' | 'index'
  >
> {
  readonly store?: string;
  readonly seekMs?: number;
  readonly bytesPerSecond?: number;
  readonly password?: string;
  /** Canonical paths. */
  readonly disks?: readonly string[];
  readonly parity?: number;
}

export function isRepository(path: string): boolean {
  const { store, location } = layoutOf(path);
  return [location, ...CONFIG_OBJECTS.map((name) => join(store, name))].some((file) => existsSync(file));
}

/** Makes the folder if it is not there. */
export async function assertEmptyFolder(path: string, purpose: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await mkdir(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' && errorCode(error) !== 'ENOTDIR') throw error;
    throw new UserError(`${path} is not a folder; choose a new or empty folder for ${purpose}`);
  }
  if ((await readdir(path)).some((name) => name !== 'lost+found')) {
    throw new UserError(`${path} is not empty; choose a new or empty folder for ${purpose}`);
  }
  await syncFolder(dirname(path));
}

function newConfig(options: InitOptions): RepositoryConfig {
  const seekMs = options.seekMs ?? (options.store ? DEFAULT_REMOTE_SEEK_MS : DEFAULT_SEEK_MS);
  const features: Record<Feature, unknown> = {
    encryption: options.password,
    parity: options.disks,
    hosts: options.store,
    outcomes: undefined,
  };
  return {
    format: FORMAT_VERSION,
    features: FEATURES.filter((feature) => features[feature] !== undefined),
    id: randomUUID(),
    containerBytes: options.containerBytes ?? DEFAULT_CONTAINER_BYTES,
    compression: options.compression ?? 'zstd',
    rewrite: options.rewrite ?? 'har',
    delta: options.delta ?? 'hds',
    seekBytes: Math.round((seekMs * (options.bytesPerSecond ?? DEFAULT_BYTES_PER_SECOND)) / 1000),
    replicateAbove: options.replicateAbove ?? DEFAULT_REPLICATE_ABOVE,
    dedupScope: options.dedupScope ?? 'global',
    dedup: options.dedup ?? 'inline',
    index: options.index,
  };
}

async function formatDisks(repository: string, paths: readonly string[], parity: number, id: string): Promise<void> {
  // Better now than at the first backup.
  loadNative('Reed-Solomon');
  const folders = [await realpath(repository), ...paths];
  for (const [position, folder] of folders.entries()) {
    const other = folders.find((around, own) => own !== position && isInside(folder, around));
    if (other)
      throw new UserError(
        `${folder} is, or is inside, ${other}; give the repository and each disk a folder of its own`,
      );
  }
  for (const path of paths) await assertEmptyFolder(path, 'each disk');
  const devices = new Set(await Promise.all(paths.map(async (path) => (await stat(path)).dev)));
  if (devices.size < paths.length)
    logProblem('some of the disks are on the same file system, and would be lost together');
  await DiskSet.format(
    paths.map((path) => new Disk(path, REAL_FILES)),
    parity,
    id,
  );
}

/** Leases and series rest on the conditional PUT, and some servers ignore its condition. */
async function assertUsableBucket(store: ObjectStore, url: string): Promise<void> {
  for await (const { name } of store.list('')) {
    throw new UserError(
      `${url} is not empty, as it has ${name}; choose another prefix, or join it with \`varve attach\``,
    );
  }
  await store.create(PROBE_OBJECT, MARKER);
  const isOverwritten = await store.create(PROBE_OBJECT, MARKER);
  await store.remove([PROBE_OBJECT]);
  if (isOverwritten)
    throw new UserError(`the server of ${url} ignores If-None-Match; use one that has conditional writes`);
}

export async function initRepository(path: string, options: InitOptions = {}): Promise<RepositoryConfig> {
  if (isRepository(path)) throw new UserError(`${path} is a varve repository already; mount it with \`varve mount\``);
  await assertEmptyFolder(path, 'the repository');
  if (options.index) await (await import('../hosts/shared-hints.js')).assertIsCluster(options.index);
  let config = newConfig(options);
  if (options.password !== undefined) config = await withPassword(config, randomBytes(KEY_BYTES), options.password);

  const { disks, parity = 1, store } = options;
  const location = (disks ?? store) ? { id: config.id, disks, store, host: store && newHostId() } : undefined;
  if (disks) await formatDisks(path, disks, parity, config.id);
  else if (!store) await new FolderStore(layoutOf(path).store).makeRoot();

  const backend = await openBackend(path, store ? { store } : location);
  try {
    await backend.startWriting();
    if (store) await assertUsableBucket(backend.store, store);
    else await writeRemovalCount(backend.store, '', 0);
    for (const name of CONFIG_OBJECTS) await createOwnObject(backend.store, name, [encodeCheckedJson(config)]);
  } finally {
    await backend.close();
  }
  if (location) await writeLocation(path, { ...location, ...(await backend.notes?.()) });
  return config;
}
