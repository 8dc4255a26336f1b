import type { RepositoryConfig } from '../config/config.js';
import { ContainerIds, containerName, type ContainerId } from '../container/container-id.js';
import { encodeContainer, layoutOfFrames, splitContainer, type Layout } from '../container/container.js';
import { Layouts } from '../container/layouts.js';
import { protectionOf } from '../container/protection.js';
import type { Scope } from '../container/scope.js';
import type { Hosts } from '../hosts/hosts.js';
import type { ManagedChunkIndex } from '../index/chunk-index.js';
import type { LayoutTable } from '../index/layout-table.js';
import { createOwnObject, readWhatRemains, type ObjectStore } from '../store/object-store.js';
import { totalLength } from '../util/bytes.js';
import { hasChecksum } from '../util/checksum.js';
import { UserError } from '../util/errors.js';
import type { RateLimit } from '../util/rate-limit.js';

const MAX_IN_FLIGHT = 8;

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
  /** Not if its upload was cut off. */
  has(id: ContainerId): Promise<boolean>;
}

/** Notices when an older copy has taken the store's place. */
export interface StoreWitness {
  noteStarted(id: ContainerId, seriesToken: number): void;
  /** Call it before a container is written, which would hide that the one before it is missing. */
  assertNotOlder(): Promise<void>;
  noteStored(id: ContainerId): void;
}

export interface SinkParts {
  readonly store: ObjectStore;
  readonly isDistant: boolean;
  readonly config: Pick<RepositoryConfig, 'replicateAbove'>;
  readonly hosts: Pick<Hosts, 'noteSeries'>;
  readonly storeFit: StoreWitness;
  readonly layoutTable: LayoutTable;
  readonly chunkIndex: ManagedChunkIndex;
  readonly pace: RateLimit;
}

/** Frames beyond `own` stay as far as they are sound, in case the container is not cut off but damaged. */
async function replaceCutOff(store: ObjectStore, id: ContainerId, own: readonly Buffer[]): Promise<Layout> {
  const remains = (await readWhatRemains(store, containerName(id))) ?? Buffer.alloc(0);
  const further = splitContainer(id, remains).frames.slice(own.length);
  const firstBad = further.findIndex((frame) => !hasChecksum(frame, id));
  const frames = [...own, ...(firstBad < 0 ? further : further.slice(0, firstBad))];
  const layout = layoutOfFrames(frames);
  await store.replace(containerName(id), encodeContainer(id, frames, layout));
  return layout;
}

export function storeSink(parts: SinkParts): ContainerSink {
  const { chunkIndex, config, hosts, isDistant, layoutTable, pace, store, storeFit } = parts;
  const ids = new ContainerIds(store, (series) => hosts.noteSeries(series));
  // Some servers keep the first part of an upload whose connection broke.
  const isCutOff = async (id: ContainerId): Promise<boolean> =>
    isDistant && (await new Layouts(store).load(id)) === undefined && (await store.has(containerName(id)));
  return {
    maxInFlight: MAX_IN_FLIGHT,
    prepare: () => ids.prepare(),
    takeId(scope) {
      const id = ids.take(scope);
      storeFit.noteStarted(id, ids.token);
      return id;
    },
    isSlow: () => isDistant,
    async put(id, frames) {
      await pace.spend(totalLength(frames));
      await storeFit.assertNotOlder();
      const protection = protectionOf(id, frames, config.replicateAbove);
      let layout = layoutOfFrames(frames);
      try {
        await createOwnObject(store, containerName(id), encodeContainer(id, frames, layout), protection);
      } catch (error) {
        if (error instanceof UserError || !(await isCutOff(id))) throw error;
        layout = await replaceCutOff(store, id, frames);
      }
      layoutTable.put(id, layout, frames);
      storeFit.noteStored(id);
      chunkIndex.noteStored(id, frames);
    },
    has: async (id) => (await store.has(containerName(id))) && !(await isCutOff(id)),
  };
}
