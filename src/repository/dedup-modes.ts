import type { RepositoryConfig } from '../config/config.js';
import type { ContainerSink } from '../dedup/container-sink.js';
import type { Ingester } from '../dedup/ingester.js';
import {
  deferredDedup,
  sinkWithSpool,
  storeWithSpool,
  type DeferredParts,
  type SpoolParts,
} from '../deferred/spool.js';
import { inlineDedup, type DedupMode } from '../live/dedup-mode.js';
import type { FolderStore } from '../store/folder-store.js';
import type { ObjectStore } from '../store/object-store.js';

/** What a dedup mode puts into each layer. */
export interface DedupWiring {
  store(store: ObjectStore, indexFolder: ObjectStore): ObjectStore;
  sink(sink: ContainerSink, parts: SpoolParts): ContainerSink;
  mode(parts: DeferredParts & { ingester: Ingester }): DedupMode;
  /** Clears away what a crash has left. */
  recover(indexFolder: FolderStore): Promise<void>;
}

export const DEDUP_WIRINGS: Record<RepositoryConfig['dedup'], DedupWiring> = {
  inline: {
    store: (store) => store,
    sink: (sink) => sink,
    mode: ({ ingester }) => inlineDedup(ingester),
    recover: () => Promise.resolve(),
  },
  deferred: {
    store: storeWithSpool,
    sink: sinkWithSpool,
    mode: deferredDedup,
    recover: (indexFolder) => indexFolder.discardUnfinished(),
  },
};
