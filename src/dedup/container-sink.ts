import type { RepositoryConfig } from '../config/config.js';
import { ContainerIds, containerName, type ContainerId } from '../container/container-id.js';
import { encodeContainer, layoutOfFrames } from '../container/container.js';
import { protectionOf } from '../container/protection.js';
import type { Scope } from '../container/scope.js';
import type { Hosts } from '../hosts/hosts.js';
import type { ManagedChunkIndex } from '../index/chunk-index.js';
import type { LayoutTable } from '../index/layout-table.js';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { totalLength } from '../util/bytes.js';
import type { RateLimit } from '../util/rate-limit.js';

/** A daemon keeps one of Node's four threads for the disk free, for its readers. */
const MAX_IN_FLIGHT = { besideMount: 3, otherwise: 8 };

/** Where the packer's containers go. */
export interface ContainerSink {
  /** How many containers may be on their way at once. */
  readonly maxInFlight: number;
  /** Afterwards `takeId` succeeds at least a million times. */
  prepare(): Promise<void>;
  takeId(scope: Scope): ContainerId;
  /** Then a checkpoint does not wait for the container, but keeps its frames in the index. */
  isSlow(id: ContainerId): boolean;
  /** Durably. It may be repeated after a failure, and keeps no view of the frames once it has ended. */
  put(id: ContainerId, frames: readonly Buffer[]): Promise<void>;
  has(id: ContainerId): Promise<boolean>;
}

/** Notices when an older copy has taken the store's place. */
export interface StoreWitness {
  noteStarted(id: ContainerId): void;
  /** Call it before a container is written, which would hide that the one before it is missing. */
  assertNotOlder(): Promise<void>;
  noteStored(id: ContainerId): void;
}

export interface SinkParts {
  readonly store: ObjectStore;
  readonly isDistant: boolean;
  readonly servesMount: boolean;
  readonly config: Pick<RepositoryConfig, 'replicateAbove'>;
  readonly hosts: Pick<Hosts, 'noteSeries'>;
  readonly storeFit: StoreWitness;
  readonly layoutTable: LayoutTable;
  readonly chunkIndex: ManagedChunkIndex;
  readonly pace: RateLimit;
}

export function storeSink(parts: SinkParts): ContainerSink {
  const { chunkIndex, config, hosts, isDistant, layoutTable, pace, store, storeFit } = parts;
  const ids = new ContainerIds(store, (series) => hosts.noteSeries(series));
  return {
    maxInFlight: MAX_IN_FLIGHT[parts.servesMount && !isDistant ? 'besideMount' : 'otherwise'],
    prepare: () => ids.prepare(),
    takeId(scope) {
      const id = ids.take(scope);
      storeFit.noteStarted(id);
      return id;
    },
    isSlow: () => isDistant,
    async put(id, frames) {
      await pace.spend(totalLength(frames));
      await storeFit.assertNotOlder();
      const protection = protectionOf(id, frames, config.replicateAbove);
      const layout = layoutOfFrames(frames);
      await createOwnObject(store, containerName(id), encodeContainer(id, frames, layout), protection);
      layoutTable.put(id, layout);
      storeFit.noteStored(id);
      chunkIndex.noteStored(id, frames);
    },
    has: (id) => store.has(containerName(id)),
  };
}
