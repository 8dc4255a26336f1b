import { closeSync, existsSync, openSync } from 'node:fs';
import { Layouts } from '../container/layouts.js';
import { tryLock } from '../native/addon.js';
import { lruPolicy, type CachePolicyFactory } from '../read/cache-policy.js';
import { ChunkReader } from '../read/chunk-reader.js';
import { FrameFetcher } from '../read/frame-fetcher.js';
import { Catalog } from '../snapshot/catalog.js';
import { Holds } from '../snapshot/holds.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import { EncryptedStore } from '../store/encrypted-store.js';
import type { FileSystem } from '../store/folder-store.js';
import { MeteredStore } from '../store/metered-store.js';
import { MIB } from '../support/bytes.js';
import { defined, UserError } from '../support/errors.js';
import { openBackend, readLocation, type Backend } from './backend.js';
import { readConfig, type RepositoryConfig } from './config.js';
import type { Keys } from './keys.js';
import { unlock } from './password.js';

export const DEFAULT_CACHE_BYTES = 192 * MIB;

export interface ArchiveOptions {
  /** `shared` keeps writers out, `exclusive` everyone. `none` is for reading beside a daemon that holds the lock. */
  readonly lock?: 'shared' | 'exclusive' | 'none';
  readonly cacheBytes?: number;
  readonly cachePolicy?: CachePolicyFactory;
  /** Called only if the repository is encrypted. */
  readonly password?: () => Promise<string>;
  /** For tests, which put a faulty disk here. */
  readonly files?: FileSystem;
}

/** Returns the descriptors that hold the locks. */
export function lockFolders(paths: readonly string[], kind: ArchiveOptions['lock'] = 'shared'): number[] {
  const held: number[] = [];
  for (const path of kind === 'none' ? [] : paths) {
    held.push(openSync(path, 'r'));
    if (tryLock(defined(held.at(-1)), kind === 'exclusive')) continue;
    held.forEach((descriptor) => closeSync(descriptor));
    throw new UserError(
      `${path} is already open in another varve process; unmount it, or wait for that process to end`,
    );
  }
  return held;
}

type Parts = Pick<Archive, 'path' | 'backend' | 'config' | 'keys' | 'store' | 'catalog'>;

/** The half of a repository that the store alone makes up: enough to list, read and verify every snapshot. */
export class Archive {
  readonly path: string;
  readonly backend: Backend;
  readonly config: RepositoryConfig;
  /** Undefined unless the repository is encrypted. */
  readonly keys: Keys | undefined;
  readonly store: MeteredStore;
  readonly catalog: Catalog;
  readonly chunks: ChunkReader;
  readonly trees: TreeReader;
  readonly layouts: Layouts;
  readonly holds = new Holds();
  #isWriter = false;
  readonly #locks: readonly number[];

  private constructor(parts: Parts, locks: readonly number[], options: ArchiveOptions) {
    this.path = parts.path;
    this.backend = parts.backend;
    this.config = parts.config;
    this.keys = parts.keys;
    this.store = parts.store;
    this.catalog = parts.catalog;
    this.layouts = new Layouts(this.store);
    const fetcher = new FrameFetcher(this.store, this.layouts, this.config.seekBytes);
    this.chunks = new ChunkReader(fetcher, options.cacheBytes ?? DEFAULT_CACHE_BYTES, options.cachePolicy);
    this.trees = new TreeReader((run) => this.chunks.readRun(run));
    this.#locks = locks;
  }

  static async open(path: string, options: ArchiveOptions = {}): Promise<Archive> {
    if (!existsSync(path)) {
      throw new UserError(`${path} does not exist; check the path, or make a repository there with \`varve init\``);
    }
    const location = await readLocation(path);
    const backend = await openBackend(path, location, options.files);
    let locks: number[] = [];
    try {
      const config = await readConfig(backend.store, path);
      if (location && location.id !== config.id)
        throw new UserError(`the store of ${path} now holds another repository; attach to it in a new folder`);
      locks = lockFolders([path, ...backend.lockedFolders], options.lock);
      const keys = await unlock(config, options.password);
      const store = new MeteredStore(keys ? new EncryptedStore(backend.store, keys.objects) : backend.store);
      return new Archive({ path, backend, config, keys, store, catalog: await Catalog.load(store) }, locks, options);
    } catch (error) {
      locks.forEach((descriptor) => closeSync(descriptor));
      await backend.close();
      throw error;
    }
  }

  /** What is wrong with the store as a whole, such as a missing disk. */
  get trouble(): string | undefined {
    return this.backend.array?.disks.trouble;
  }

  /** A reader with caches of its own. So it sees what the store holds now, and pushes out nothing that others need. */
  separateReader(cacheBytes: number): { chunks: ChunkReader; trees: TreeReader } {
    const store = this.store.unmetered;
    const chunks = new ChunkReader(new FrameFetcher(store, new Layouts(store), Infinity), cacheBytes, lruPolicy);
    return { chunks, trees: new TreeReader((run) => chunks.readRun(run)) };
  }

  /** It needs the exclusive lock. */
  async startWriting(): Promise<void> {
    await this.backend.startWriting();
    this.#isWriter = true;
  }

  assertWriter(): void {
    if (!this.#isWriter) throw new UserError('the volume is mounted read-only; mount it without --read-only');
  }

  async close(): Promise<void> {
    try {
      await this.backend.close();
    } finally {
      this.#locks.forEach((descriptor) => closeSync(descriptor));
    }
  }
}
