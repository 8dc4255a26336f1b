import { closeSync, existsSync, openSync } from 'node:fs';
import { tryLock } from '../native/addon.js';
import { ChunkReader, type UnstoredFrames } from '../read/chunk-reader.js';
import { Catalog } from '../snapshot/catalog.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import { FolderStore } from '../store/folder-store.js';
import { MeteredStore } from '../store/metered-store.js';
import { MIB } from '../support/bytes.js';
import { UserError } from '../support/errors.js';
import { layoutOf, readConfig, type RepositoryConfig } from './config.js';

export const DEFAULT_CACHE_BYTES = 192 * MIB;

export interface ArchiveOptions {
  /** Keeps every other process out. Without it, only writers are kept out. */
  readonly exclusive?: boolean;
  readonly cacheBytes?: number;
}

function lock(path: string, exclusive: boolean): number {
  const folder = openSync(path, 'r');
  if (tryLock(folder, exclusive)) return folder;
  closeSync(folder);
  throw new UserError(`${path} is already open in another varve process; unmount it, or wait for that process to end`);
}

/** The half of a repository that the store alone makes up: enough to list, read and verify every snapshot. */
export class Archive {
  readonly path: string;
  readonly config: RepositoryConfig;
  readonly store: MeteredStore;
  readonly catalog: Catalog;
  readonly chunks: ChunkReader;
  readonly trees: TreeReader;
  /** Set by whoever writes containers, so that reads see them before the store does. */
  unstoredFrames: UnstoredFrames | undefined;
  readonly #lock: number;

  private constructor(parts: Pick<Archive, 'path' | 'config' | 'store' | 'catalog'>, lock: number, cacheBytes: number) {
    this.path = parts.path;
    this.config = parts.config;
    this.store = parts.store;
    this.catalog = parts.catalog;
    this.chunks = new ChunkReader(this.store, cacheBytes, (address) => this.unstoredFrames?.(address));
    this.trees = new TreeReader((run) => this.chunks.readRun(run));
    this.#lock = lock;
  }

  static async open(
    path: string,
    { exclusive = false, cacheBytes = DEFAULT_CACHE_BYTES }: ArchiveOptions = {},
  ): Promise<Archive> {
    if (!existsSync(path)) {
      throw new UserError(`${path} does not exist; check the path, or make a repository there with \`varve init\``);
    }
    const store = new MeteredStore(new FolderStore(layoutOf(path).store));
    const config = await readConfig(store, path);
    const held = lock(path, exclusive);
    try {
      return new Archive({ path, config, store, catalog: await Catalog.load(store) }, held, cacheBytes);
    } catch (error) {
      closeSync(held);
      throw error;
    }
  }

  close(): void {
    closeSync(this.#lock);
  }
}
