import { existsSync } from 'node:fs';
import { LOG_FOLDER } from '../container/container-id.js';
import { Layouts } from '../container/layouts.js';
import { lruPolicy, type CachePolicyFactory } from '../read/cache-policy.js';
import { ChunkReader } from '../read/chunk-reader.js';
import { FrameFetcher } from '../read/frame-fetcher.js';
import { DatasetLeases, DEFAULT_LEASE_MS } from '../hosts/dataset-leases.js';
import { soleHost, type Hosts, type ProcessMemory } from '../hosts/hosts.js';
import { SharedHosts } from '../hosts/shared-hosts.js';
import { Catalog } from '../snapshot/catalog.js';
import { Holds } from '../snapshot/holds.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import { EncryptedStore } from '../store/encrypted-store.js';
import { FolderStore, REAL_FILES, type FileSystem } from '../store/folder-store.js';
import { MeteredStore } from '../store/metered-store.js';
import { filesFor } from '../store/owned-files.js';
import { SplitStore } from '../store/split-store.js';
import { MIB } from '../util/bytes.js';
import { defined, describeError, UserError } from '../util/errors.js';
import { logProblem } from '../util/log.js';
import {
  homePresenceOf,
  layoutOf,
  openBackend,
  otherOwnerOf,
  readLocation,
  writeLocation,
  type Backend,
  type Location,
} from './location.js';
import { readConfig, type RepositoryConfig } from '../config/config.js';
import type { Keys } from '../crypto/keys.js';
import { RepositoryLock, type LockKind } from './locks.js';
import { unlock } from '../config/password.js';

const DEFAULT_CACHE_BYTES = 192 * MIB;

export interface ArchiveOptions {
  readonly lock?: LockKind;
  readonly cacheBytes?: number;
  readonly cachePolicy?: CachePolicyFactory;
  /** Called only if the repository is encrypted. */
  readonly password?: () => Promise<string>;
  readonly leaseMs?: number;
  /** For tests, which put a faulty disk here. */
  readonly files?: FileSystem;
}

/** In the location file, which is read again because it may have changed before the lock was taken. */
function processMemoryOf(path: string): ProcessMemory {
  const location = async (): Promise<Location> => defined(await readLocation(path));
  return {
    recall: async () => (await location()).processes,
    remember: async (processes) => writeLocation(path, { ...(await location()), processes }),
  };
}

type Parts = Pick<Archive, 'path' | 'location' | 'backend' | 'config' | 'keys' | 'store' | 'catalog' | 'hosts'>;

function stackStores(
  path: string,
  backend: Backend,
  config: RepositoryConfig,
  keys: Keys | undefined,
  files: FileSystem,
): MeteredStore {
  const log = new FolderStore(layoutOf(path).index, files, homePresenceOf(path, config.id, files));
  const plain = config.dedup === 'deferred' ? new SplitStore(backend.store, LOG_FOLDER, log) : backend.store;
  return new MeteredStore(keys ? new EncryptedStore(plain, keys.objects) : plain);
}

/** The half of a repository that the store alone makes up: enough to list, read and verify every snapshot. */
export class Archive {
  readonly path: string;
  readonly location: Location | undefined;
  readonly backend: Backend;
  readonly hosts: Hosts;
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
  readonly #lock: RepositoryLock;

  private constructor(parts: Parts, lock: RepositoryLock, options: ArchiveOptions) {
    this.path = parts.path;
    this.location = parts.location;
    this.backend = parts.backend;
    this.hosts = parts.hosts;
    this.config = parts.config;
    this.keys = parts.keys;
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
    const location = await readLocation(path);
    const files = options.files ?? filesFor(otherOwnerOf(path));
    const backend = await openBackend(path, location, files);
    let lock: RepositoryLock | undefined;
    try {
      const config = await readConfig(backend.store, path);
      if (location && location.id !== config.id)
        throw new UserError(`the store of ${path} now holds another repository; attach to it in a new folder`);
      backend.expect?.(config.id);
      lock = new RepositoryLock(path, backend.lockedFolders, options.lock);
      const keys = await unlock(config, options.password);
      const store = stackStores(path, backend, config, keys, files);
      const host = location?.host;
      if (config.features.includes('hosts') && host === undefined && options.lock === 'exclusive')
        throw new UserError(`${path} holds a copy of a bucket, which can only be read; use \`varve restore\``);
      const leases = host && new DatasetLeases(store, host, keys?.chunks, options.leaseMs ?? DEFAULT_LEASE_MS);
      const hosts = leases ? await SharedHosts.open(store, host, leases) : soleHost(store);
      const loadCatalog = (): Promise<Catalog> => Catalog.load(store, host);
      const catalog = await (backend.whileAlone?.(loadCatalog) ?? loadCatalog());
      return new Archive({ path, location, backend, config, keys, store, catalog, hosts }, lock, options);
    } catch (error) {
      lock?.release();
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
    await this.hosts.takeCharge(processMemoryOf(this.path));
    await this.catalog.refresh();
    // A disk that is full must not keep the repository from opening.
    await this.#updateLocation().catch((error) =>
      logProblem(`cannot update the location file: ${describeError(error)}`),
    );
    this.#isWriter = true;
  }

  /** Throws unless REPO is there. It takes the lock again if REPO's disk has been mounted anew. */
  async reenter(): Promise<void> {
    await homePresenceOf(this.path, this.config.id, REAL_FILES)();
    this.#lock.renew();
  }

  async #updateLocation(): Promise<void> {
    const before = await readLocation(this.path);
    const after = before && { ...before, ...(await this.backend.notes?.()) };
    if (after && JSON.stringify(after) !== JSON.stringify(before)) await writeLocation(this.path, after);
  }

  assertWriter(): void {
    if (!this.#isWriter) throw new UserError('the volume is mounted read-only; mount it without --read-only');
  }

  async close(): Promise<void> {
    try {
      await this.hosts.close();
      await this.backend.close();
    } finally {
      this.#lock.release();
    }
  }
}
