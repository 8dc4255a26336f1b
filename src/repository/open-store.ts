import { existsSync } from 'node:fs';
import { ConfigFile } from '../config/config-file.js';
import type { RepositoryConfig } from '../config/config.js';
import { unlock } from '../config/password.js';
import { CopyNotes } from '../copy/copy-notes.js';
import type { Keys } from '../crypto/keys.js';
import { DatasetLeases } from '../hosts/dataset-leases.js';
import { soleHost, type Hosts } from '../hosts/hosts.js';
import { SharedHosts } from '../hosts/shared-hosts.js';
import { Catalog } from '../snapshot/catalog.js';
import { RecordBundles } from '../snapshot/record-bundles.js';
import { blockingFiles } from '../store/blocking-files.js';
import { EncryptedStore } from '../store/encrypted-store.js';
import { REAL_FILES, sparingTheCache, type FileSystem } from '../store/file-system.js';
import { FolderStore } from '../store/folder-store.js';
import { MeteredStore } from '../store/metered-store.js';
import type { ObjectLocks } from '../store/object-locks.js';
import { filesFor } from '../store/owned-files.js';
import type { Redundancy } from '../store/redundancy.js';
import { MendingStore } from '../store/repair/mending-store.js';
import { redundancyOfRepairData } from '../store/repair/repair-audit.js';
import { onAbort, settleAll } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { defined, describeError, UserError } from '../util/errors.js';
import { writableStoreOf, type Backend, type BackendKind } from './backends/backend.js';
import { backendKindOf } from './backends/registry.js';
import { DEDUP_WIRINGS } from './dedup-modes.js';
import { homePresenceOf, otherOwnerOf, pathsOf, readLocation, writeLocation, type Location } from './location.js';
import { RepositoryLock, type LockKind } from './locks.js';
import { repairCoverage } from './repair-coverage.js';
import type { RepositoryLog } from './repository-log.js';

/** What a repository gets from the program around it. */
export interface Surroundings {
  readonly log: RepositoryLog;
  readonly clock: Clock;
  /** Called only if the repository is encrypted. */
  readonly password?: (() => Promise<string>) | undefined;
  /** The calls that reach its disks. */
  readonly files?: FileSystem;
}

export interface StoreOptions {
  readonly lock: LockKind;
  /** The process has nothing else to answer meanwhile. */
  readonly mayBlock?: boolean;
  readonly leaseMs?: number | undefined;
  /** Ends every wait for a store that is away. */
  readonly signal?: AbortSignal | undefined;
}

/** What the store alone makes up: enough to list, read and verify every snapshot. */
export interface StoreParts {
  readonly path: string;
  readonly log: RepositoryLog;
  readonly clock: Clock;
  readonly config: RepositoryConfig;
  readonly configFile: ConfigFile;
  /** Undefined unless the repository is encrypted. */
  readonly keys: Keys | undefined;
  readonly store: MeteredStore;
  readonly isDistant: boolean;
  readonly redundancy: Redundancy;
  readonly locks: ObjectLocks;
  readonly disks: readonly string[];
  readonly storeFolders: () => readonly string[];
  readonly hosts: Hosts;
  readonly catalog: Catalog;
  readonly copyNotes: CopyNotes;
}

/** Repair data is made of the plain bytes, whose own checksums then tell when it is needed. */
async function stackStores(
  { path, config, keys, log }: Pick<StoreParts, 'config' | 'keys' | 'log' | 'path'>,
  kind: BackendKind,
  backend: Backend,
  files: FileSystem,
): Promise<Pick<StoreParts, 'redundancy' | 'store'>> {
  const indexFolder = new FolderStore(pathsOf(path).index, files, homePresenceOf(path, config.id, files));
  const stored = DEDUP_WIRINGS[config.dedup].store(writableStoreOf(backend, config.features), indexFolder);
  const plain = keys ? new EncryptedStore(stored, keys.objects) : stored;
  if (!kind.takesRepairData) return { store: new MeteredStore(plain), redundancy: backend.redundancy };
  const mending = await MendingStore.open(plain, repairCoverage(keys !== undefined), log);
  return { store: new MeteredStore(mending), redundancy: redundancyOfRepairData(mending, plain) };
}

/** A repository's store, open and locked. */
export class OpenStore {
  readonly parts: StoreParts;
  /** The Redis Cluster through which this host finds the others' chunks. */
  readonly sharedIndex: string | undefined;
  readonly #backend: Backend;
  readonly #lock: RepositoryLock;
  readonly #stopListening: () => void;
  #isWriter = false;

  private constructor(
    parts: StoreParts,
    sharedIndex: string | undefined,
    backend: Backend,
    lock: RepositoryLock,
    stopListening: () => void,
  ) {
    this.parts = parts;
    this.sharedIndex = sharedIndex;
    this.#backend = backend;
    this.#lock = lock;
    this.#stopListening = stopListening;
  }

  static async open(path: string, surroundings: Surroundings, options: StoreOptions): Promise<OpenStore> {
    if (!existsSync(path)) {
      throw new UserError(
        'NOT_A_REPOSITORY',
        `${path} does not exist`,
        'check the path, or make a repository there with `varve init`',
      );
    }
    const owned = sparingTheCache(filesFor(otherOwnerOf(path)));
    const { clock, log, password, files = options.mayBlock ? blockingFiles(owned) : owned } = surroundings;
    const location: Partial<Location> = (await readLocation(path)) ?? {};
    const kind = backendKindOf(location);
    const backend = await kind.open({ repository: path, location, files, log });
    const stopListening = onAbort(options.signal, () => backend.giveUp());
    let lock: RepositoryLock | undefined;
    try {
      const configFile = new ConfigFile(backend.store, path);
      const config = await configFile.read();
      if (location.id !== undefined && location.id !== config.id)
        throw new UserError(
          'FAILED',
          `the store of ${path} now holds another repository`,
          'attach to it in a new folder',
        );
      backend.expect(config.id);
      lock = new RepositoryLock(path, backend.disks, options.lock);
      const keys = await unlock(config, password);
      const { store, redundancy } = await stackStores({ path, config, keys, log }, kind, backend, files);
      const { host } = location;
      if (config.features.includes('hosts') && host === undefined && options.lock === 'exclusive')
        throw new UserError(
          'READ_ONLY',
          `${path} holds a copy of a bucket, which can only be read`,
          'use `varve restore`',
        );
      const leases =
        host && new DatasetLeases(store, host, { key: keys?.chunks, durationMs: options.leaseMs, clock, log });
      const isOnlyWriter = config.features.includes('one-writer');
      const [hosts, catalog] = await settleAll([
        leases
          ? SharedHosts.open(store, { host, leases, isOnlyWriter, willWrite: options.lock === 'exclusive' })
          : soleHost(store),
        Catalog.load(store, host, host === undefined ? undefined : new RecordBundles(store, host)),
      ]);
      const { disks, folders: storeFolders, locks } = backend;
      const ofBackend = { disks, isDistant: kind.isDistant, locks, redundancy, storeFolders };
      const copyNotes = new CopyNotes(new FolderStore(path, owned, homePresenceOf(path, config.id, owned)), keys);
      const parts = { path, log, clock, config, configFile, keys, store, hosts, catalog, copyNotes, ...ofBackend };
      return new OpenStore(parts, location.index ?? config.index, backend, lock, stopListening);
    } catch (error) {
      stopListening();
      lock?.release();
      await backend.close();
      throw error;
    }
  }

  /** Why calls are waiting for the store, if they are. */
  get outage(): string | undefined {
    return this.#backend.outage();
  }

  /** Ends the waits for the store, now and later. */
  giveUp(): void {
    this.#backend.giveUp();
  }

  /** It needs the exclusive lock. */
  async startWriting(): Promise<void> {
    await this.takeCharge();
    await this.catchUp();
  }

  /** The first half of `startWriting`. Nothing may be written before the second has ended. */
  async takeCharge(): Promise<void> {
    const { hosts, log, path } = this.parts;
    await this.#backend.startWriting();
    // Read again, because it may have changed before the lock was taken.
    let location = await readLocation(path);
    await hosts.takeCharge({
      earlier: location?.processes,
      remember: (processes) => writeLocation(path, (location = { ...defined(location), processes })),
    });
    try {
      const noted = location && { ...location, ...(await this.#backend.notes()) };
      if (noted && JSON.stringify(noted) !== JSON.stringify(location)) await writeLocation(path, noted);
    } catch (error) {
      // A disk that is full must not keep the repository from opening.
      log.problem(`cannot update the location file: ${describeError(error)}`);
    }
  }

  /** Learns what the process before this one has done last. */
  async catchUp(): Promise<void> {
    await settleAll([this.parts.hosts.refresh(), this.parts.catalog.refresh()]);
    this.#isWriter = true;
  }

  assertWriter(): void {
    if (!this.#isWriter)
      throw new UserError('READ_ONLY', 'the volume is mounted read-only', 'mount it without --read-only');
  }

  /** Throws unless REPO is there. It takes the lock again if REPO's disk has been mounted anew. */
  async reenter(): Promise<void> {
    await homePresenceOf(this.parts.path, this.parts.config.id, REAL_FILES)();
    this.#lock.renew();
  }

  async close(): Promise<void> {
    this.#stopListening();
    try {
      await this.parts.hosts.close();
      await this.#backend.close();
    } finally {
      this.#lock.release();
    }
  }
}
