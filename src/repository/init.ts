import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DiskSet } from '../store/array/disk-set.js';
import { Disk } from '../store/array/disk.js';
import { FolderStore, REAL_FILES, syncFolder } from '../store/folder-store.js';
import { MIB } from '../support/bytes.js';
import { encodeCheckedJson } from '../support/checksum.js';
import { KEY_BYTES } from '../support/cipher.js';
import { errorCode, UserError } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import { isInside } from '../support/paths.js';
import { layoutOf, openBackend, writeLocation } from './backend.js';
import { CONFIG_OBJECTS, FEATURES, FORMAT_VERSION, type Feature, type RepositoryConfig } from './config.js';
import { withPassword } from './password.js';
import { writeRemovalCount } from './reclaim/removal-count.js';

const DEFAULT_CONTAINER_BYTES = 4 * MIB;
/** A hard disk. */
const DEFAULT_SEEK_MS = 8;
const DEFAULT_BYTES_PER_SECOND = 150e6;
/** RepEC+'s delta utilisation threshold. */
const DEFAULT_REPLICATE_ABOVE = 0.7;

export interface InitOptions extends Partial<
  Pick<RepositoryConfig, 'containerBytes' | 'compression' | 'rewrite' | 'delta' | 'replicateAbove'>
> {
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
  const seekMs = options.seekMs ?? DEFAULT_SEEK_MS;
  const features: Record<Feature, unknown> = { encryption: options.password, parity: options.disks };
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
  };
}

async function formatDisks(repository: string, paths: readonly string[], parity: number, id: string): Promise<void> {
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

export async function initRepository(path: string, options: InitOptions = {}): Promise<RepositoryConfig> {
  if (isRepository(path)) throw new UserError(`${path} is a varve repository already; mount it with \`varve mount\``);
  await assertEmptyFolder(path, 'the repository');
  let config = newConfig(options);
  if (options.password !== undefined) config = await withPassword(config, randomBytes(KEY_BYTES), options.password);

  const { disks, parity = 1 } = options;
  const location = disks && { id: config.id, disks };
  if (disks) await formatDisks(path, disks, parity, config.id);
  else await new FolderStore(layoutOf(path).store).makeRoot();

  const backend = await openBackend(path, location);
  try {
    await backend.startWriting();
    await writeRemovalCount(backend.store, 0);
    for (const name of CONFIG_OBJECTS) await backend.store.create(name, [encodeCheckedJson(config)]);
  } finally {
    await backend.close();
  }
  if (location) await writeLocation(path, location);
  return config;
}
