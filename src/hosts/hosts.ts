import { containerName, listContainers, type ContainerId } from '../container/container-id.js';
import type { ObjectStore } from '../store/object-store.js';
import { UserError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

/** Another host has the lease, or another machine has taken this one's place. */
export class ShutOutError extends UserError {
  constructor(problem: string, wayOut: string) {
    super('IN_USE', problem, wayOut);
  }
}

/** Where a host keeps, outside the store, which processes it has last been. */
export interface ProcessMemory {
  /** Undefined in a new folder, which may follow any process and shuts that one out. */
  readonly earlier: readonly string[] | undefined;
  /** Durably. */
  remember(processes: string[]): Promise<void>;
}

/** What a repository must heed because other hosts may write to its store. */
export interface Hosts {
  /** Where this host keeps what is its own in the store: empty, or with a slash at the end. */
  readonly ownFolder: string;
  /** Whether this host wrote a container. */
  owns(container: ContainerId): boolean;
  noteSeries(series: number): Promise<void>;
  /** Call it before referring to another host's container. If true, that stays until `release`. */
  enter(container: ContainerId): Promise<boolean>;
  /** Those that this host wrote or has entered, oldest first. */
  usedContainers(): Promise<ContainerId[]>;
  /** Those that may be about to change, whatever this process does. */
  closingContainers(): Promise<ReadonlySet<ContainerId>>;
  /** Makes this process the host. Call it with the exclusive lock, and `refresh` this and the catalog after it. */
  takeCharge(memory: ProcessMemory): Promise<void>;
  /** Learns which containers earlier processes have written as this host. */
  refresh(): Promise<void>;
  /** Throws if another process has become this host. */
  assertInCharge(): Promise<void>;
  /** Throws unless this process may write a dataset's snapshots, and sees to it that it stays so. */
  beforeCommit(dataset: RawName): Promise<void>;
  /** Throws if that has changed all the same. */
  afterCommit(dataset: RawName): Promise<void>;
  /** Changes when this process takes a dataset's lease. Undefined while it has none, or needs none. */
  leaseNumberOf(dataset: RawName): number | undefined;
  /** Gives containers up. Returns those that have thereby left the store. */
  release(containers: readonly ContainerId[]): Promise<ContainerId[]>;
  /** Runs a change to a container, unless another host wrote it or uses it. */
  unlessShared(container: ContainerId, change: () => Promise<void>): Promise<boolean>;
  close(): Promise<void>;
}

const nothing = (): Promise<void> => Promise.resolve();

/** For a store that a lock keeps to one process. */
export function soleHost(store: ObjectStore): Hosts {
  return {
    ownFolder: '',
    owns: () => true,
    noteSeries: nothing,
    usedContainers: () => listContainers(store),
    closingContainers: () => Promise.resolve(new Set()),
    enter: () => Promise.resolve(false),
    takeCharge: nothing,
    refresh: nothing,
    assertInCharge: nothing,
    beforeCommit: nothing,
    afterCommit: nothing,
    leaseNumberOf: () => undefined,
    release: (containers) => store.remove(containers.map(containerName)).then(() => [...containers]),
    unlessShared: (_, change) => change().then(() => true),
    close: nothing,
  };
}
