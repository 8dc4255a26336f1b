import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { FolderStore, syncFolder } from '../store/folder-store.js';
import { MIB } from '../support/bytes.js';
import { errorCode, UserError } from '../support/errors.js';
import { CONFIG_OBJECTS, FORMAT_VERSION, layoutOf, writeConfig, type RepositoryConfig } from './config.js';

import { writeRemovalCount } from './reclaim/removal-count.js';

const DEFAULT_CONTAINER_BYTES = 4 * MIB;

/** A hard disk. */
const DEFAULT_SEEK_MS = 8;
const DEFAULT_BYTES_PER_SECOND = 150e6;

export interface InitOptions extends Partial<
  Pick<RepositoryConfig, 'containerBytes' | 'compression' | 'rewrite' | 'delta'>
> {
  readonly seekMs?: number;
  readonly bytesPerSecond?: number;
}

export function isRepository(path: string): boolean {
  return CONFIG_OBJECTS.some((name) => existsSync(join(layoutOf(path).store, name)));
}

export async function initRepository(path: string, options: InitOptions = {}): Promise<RepositoryConfig> {
  if (isRepository(path)) throw new UserError(`${path} is a varve repository already; mount it with \`varve mount\``);
  try {
    await mkdir(dirname(path), { recursive: true });
    await mkdir(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' && errorCode(error) !== 'ENOTDIR') throw error;
    throw new UserError(`${path} is not a folder; choose a new or empty folder for the repository`);
  }
  if ((await readdir(path)).some((name) => name !== 'lost+found')) {
    throw new UserError(`${path} is not empty; choose a new or empty folder for the repository`);
  }

  const config: RepositoryConfig = {
    format: FORMAT_VERSION,
    features: [],
    id: randomUUID(),
    containerBytes: options.containerBytes ?? DEFAULT_CONTAINER_BYTES,
    compression: options.compression ?? 'zstd',
    rewrite: options.rewrite ?? 'har',
    delta: options.delta ?? 'hds',
    seekBytes: Math.round(
      ((options.seekMs ?? DEFAULT_SEEK_MS) * (options.bytesPerSecond ?? DEFAULT_BYTES_PER_SECOND)) / 1000,
    ),
  };
  const { store } = layoutOf(path);
  await mkdir(store, { mode: 0o700 });
  await writeRemovalCount(new FolderStore(store), 0);
  await writeConfig(new FolderStore(store), config);
  await syncFolder(path);
  await syncFolder(dirname(path));
  return config;
}
