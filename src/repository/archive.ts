import { closeSync, existsSync, openSync } from 'node:fs';
import { Layouts } from '../container/layouts.js';
import { tryLock } from '../native/addon.js';
import type { CachePolicyFactory } from '../read/cache-policy.js';
import { ChunkReader } from '../read/chunk-reader.js';
import { FrameFetcher } from '../read/frame-fetcher.js';
import { Catalog } from '../snapshot/catalog.js';
import { Holds } from '../snapshot/holds.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import { FolderStore } from '../store/folder-store.js';
import { MeteredStore } from '../store/metered-store.js';
import { MIB } from '../support/bytes.js';
import { UserError } from '../support/errors.js';
import { layoutOf, readConfig, type RepositoryConfig } from './config.js';

export const DEFAULT_CACHE_BYTES = 192 * MIB;

export interface ArchiveOptions {
  /** `shared` keeps writers out, `exclusive` everyone. `none` is for reading beside a daemon that holds the lock. */
  readonly lock?: 'shared' | 'exclusive' | 'none';
  readonly cacheBytes?: number;
  readonly cachePolicy?: CachePolicyFactory;
}

function lock(path: string, kind: ArchiveOptions['lock'] = 'shared'): number {
  const folder = openSync(path, 'r');
  if (kind === 'none' || tryLock(folder, kind === 'exclusive')) return folder;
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
  readonly layouts: Layouts;
  readonly holds = new Holds();
  readonly #lock: number;

  private constructor(
    parts: Pick<Archive, 'path' | 'config' | 'store' | 'catalog'>,
    lock: number,
    options: ArchiveOptions,
  ) {
    this.path = parts.path;
    this.config = parts.config;
    this.store = parts.store;
    this.catalog = parts.catalog;
    this.layouts = new Layouts(this.store);
    const fetcher = new FrameFetcher(this.store, this.layouts, this.config.seekBytes);
    this.chunks = new ChunkReader(fetcher, options.cacheBytes ?? DEFAULT_CACHE_BYTES, options.cachePolicy);
    this.trees = new TreeReader((run) => this.chunks.readRun(run));
    this.#lock = lock;
  }

  static async open(path: string, options: ArchiveOptions = {}): Promise<Archive> {
    if (!existsSync(path)) {
      throw new UserError(`${path} does not exist; check the path, or make a repository there with \`varve init\``);
    }
    const store = new MeteredStore(new FolderStore(layoutOf(path).store));
    const config = await readConfig(store, path);
    const held = lock(path, options.lock);
    try {
      return new Archive({ path, config, store, catalog: await Catalog.load(store) }, held, options);
    } catch (error) {
      closeSync(held);
      throw error;
    }
  }

  close(): void {
    closeSync(this.#lock);
  }
}
