import type { Feature } from '../../config/config.js';
import type { FileSystem } from '../../store/file-system.js';
import { NO_OBJECT_LOCKS, type ObjectLocks } from '../../store/object-locks.js';
import type { ObjectStore } from '../../store/object-store.js';
import { NO_REDUNDANCY, type Redundancy } from '../../store/redundancy.js';
import { UnconditionalStore } from '../../store/unconditional-store.js';
import { ignore } from '../../util/async.js';
import type { Log } from '../../util/log.js';
import type { Location } from '../location.js';

/** The store as it lies, before encryption. */
export interface Backend {
  readonly store: ObjectStore;
  readonly redundancy: Redundancy;
  readonly locks: ObjectLocks;
  /** The folders beside REPO that one process at a time may write to. */
  readonly disks: readonly string[];
  /** The local folders that the store writes to now. */
  readonly folders: () => readonly string[];
  /** Call it once the configuration is read. From then on, a store without that configuration is away. */
  expect(id: string): void;
  /** Why calls are waiting for the store, if they are. */
  outage(): string | undefined;
  /** Fails the calls that wait for the store, and all later ones that would. */
  giveUp(): void;
  /** What the location file should remember from now on. */
  notes(): Promise<Partial<Location>>;
  /** Call it with the exclusive lock, before the first write. */
  startWriting(): Promise<void>;
  close(): Promise<void>;
}

/** What a backend has where it has nothing to do. */
export const PLAIN_BACKEND: Omit<Backend, 'store'> = {
  redundancy: NO_REDUNDANCY,
  locks: NO_OBJECT_LOCKS,
  disks: [],
  folders: () => [],
  expect: ignore,
  outage: () => undefined,
  giveUp: ignore,
  notes: () => Promise.resolve({}),
  startWriting: () => Promise.resolve(),
  close: () => Promise.resolve(),
};

export interface BackendPlace {
  readonly repository: string;
  /** Without an id at `init` and `attach`. */
  readonly location: Partial<Location>;
  readonly files: FileSystem;
  readonly log: Log;
}

/** One kind of store, and what it can do. */
export interface BackendKind {
  /** Each call costs a round trip over a network, and perhaps money. */
  readonly isDistant: boolean;
  /** Several hosts may write to it. */
  readonly isShared: boolean;
  /** It is one disk, with nothing else to make up for a bad sector. */
  readonly takesRepairData: boolean;
  /** What a release must know to open such a store. */
  readonly features: readonly Feature[];
  /** What starting a read usually costs. */
  readonly seekMs: number;
  fits(location: Partial<Location>): boolean;
  /** Makes the place of a new store ready for `open`. Returns the features that this place adds. */
  format(place: BackendPlace, config: { id: string; parity: number }): Promise<readonly Feature[]>;
  open(place: BackendPlace): Promise<Backend>;
}

export const HARD_DISK_SEEK_MS = 8;

/** The store, as a repository with these features must write to it. */
export function writableStoreOf({ store }: Backend, features: readonly Feature[]): ObjectStore {
  return features.includes('one-writer') ? new UnconditionalStore(store) : store;
}
