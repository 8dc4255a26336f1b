/* eslint @typescript-eslint/explicit-function-return-type: off -- Each stage's type is the parts that it has made. */
import { constants } from 'node:fs';
import type { BackupParts } from '../backup/parts.js';
import { StoreFit } from '../consistency/store-fit.js';
import { GLOBAL_SCOPE } from '../container/scope.js';
import { ChunkWriter } from '../dedup/chunk-writer.js';
import { storeSink } from '../dedup/container-sink.js';
import { baseSourceOf } from '../dedup/delta/base-source.js';
import { DeltaFinder } from '../dedup/delta/delta-finder.js';
import { FrameEncoder } from '../dedup/frame-encoder.js';
import { Ingester } from '../dedup/ingester.js';
import { Packer } from '../dedup/packer.js';
import type { IngestThreads } from '../dedup/worker-pool.js';
import type { GcParts } from '../gc/parts.js';
import { Reclaimer } from '../gc/reclaimer.js';
import { SharedChunkIndex } from '../hosts/shared-chunk-index.js';
import type { SharedHints } from '../hosts/shared-hints.js';
import { LocalChunkIndex, type ManagedChunkIndex } from '../index/chunk-index.js';
import type { Database } from '../index/database.js';
import { FeatureIndex } from '../index/feature-index.js';
import { NeighbourChunkIndex } from '../index/neighbour-chunk-index.js';
import { SegmentIndex } from '../index/segment-index.js';
import { SkimmedChunkIndex } from '../index/skimmed-chunk-index.js';
import { tablesOf } from '../index/tables.js';
import { Absorber } from '../live/absorber.js';
import { Checkpointer } from '../live/checkpointer.js';
import { datasetScopes } from '../live/dataset-scopes.js';
import type { LiveParts } from '../live/dedup-mode.js';
import { LiveTree } from '../live/live-tree.js';
import { PreviousVersions } from '../live/previous-versions.js';
import { WriteGate } from '../live/write-gate.js';
import { PopularChunkIndex } from '../popular/popular-chunk-index.js';
import { newReaders } from '../read/readers.js';
import { Holds } from '../snapshot/holds.js';
import { NO_XATTRS, timestampOf, type Metadata } from '../snapshot/metadata.js';
import { SerialQueue } from '../util/async.js';
import { RateLimit } from '../util/rate-limit.js';
import { DEDUP_WIRINGS } from './dedup-modes.js';
import { otherOwnerOf, pathsOf } from './location.js';
import type { StoreParts } from './open-store.js';

/** Everything that the use cases work with. Each of them declares the share that it takes. */
export type Parts = StoreParts &
  BackupParts &
  GcParts & {
    readonly isReadOnly: boolean;
    readonly threads: IngestThreads;
    readonly deltas: DeltaFinder | undefined;
    readonly reclaimer: Reclaimer;
  };

export interface Wiring {
  readonly database: Database;
  readonly threads: IngestThreads;
  readonly hints: SharedHints | undefined;
  readonly isReadOnly: boolean;
  readonly assertWritable: () => void;
  readonly cacheBytes?: number | undefined;
  /** For writing containers, and for reading that no user waits for. */
  readonly backgroundBytesPerSecond?: number | undefined;
}

function newRootMetadata({ clock, path }: StoreParts): Metadata {
  const now = timestampOf(clock.now());
  const owner = otherOwnerOf(path) ?? { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  return { mode: constants.S_IFDIR | 0o755, ...owner, mtime: now, atime: now, xattrs: NO_XATTRS };
}

/** The index, and what is read straight from it. */
function wireIndex(base: StoreParts, { database, hints }: Wiring) {
  const parts = { ...base, ...tablesOf(database) };
  const { catalog, damage, deletions, index } = parts;
  const tree = new LiveTree(index, newRootMetadata(base));
  const isScoped = base.config.dedupScope === 'dataset';
  let chunkIndex: ManagedChunkIndex = new LocalChunkIndex(index, deletions, damage);
  if (!base.isDistant) chunkIndex = new NeighbourChunkIndex(chunkIndex, parts);
  chunkIndex = new SkimmedChunkIndex(chunkIndex, parts);
  if (isScoped) chunkIndex = new PopularChunkIndex(chunkIndex, index);
  if (hints) chunkIndex = new SharedChunkIndex(chunkIndex, { ...parts, hints });
  return {
    ...parts,
    tree,
    chunkIndex,
    segments: new SegmentIndex(index, chunkIndex),
    scopeOf: isScoped ? datasetScopes(tree, catalog) : () => GLOBAL_SCOPE,
    storeFit: new StoreFit(parts),
  };
}

/** From chunks to containers, and back. */
function wireContainers(base: ReturnType<typeof wireIndex>, wiring: Wiring) {
  const { backgroundBytesPerSecond, cacheBytes, threads } = wiring;
  const { config, index, layoutTable, store } = base;
  const parts = { ...base, pace: new RateLimit(base.clock, backgroundBytesPerSecond) };
  const encoder = new FrameEncoder(threads.workers, config.containerBytes);
  const sink = DEDUP_WIRINGS[config.dedup].sink(storeSink(parts), parts);
  const packer = new Packer(sink, index, encoder, config.containerBytes);
  const readers = newReaders(store, {
    seekBytes: config.seekBytes,
    isDistant: base.isDistant,
    cacheBytes,
    hints: layoutTable,
    unstored: (address) => packer.unstoredFrame(address),
  });
  return { ...parts, ...readers, encoder, packer };
}

/** From bytes to chunks. */
function wireDedup(base: ReturnType<typeof wireContainers>, { threads }: Wiring) {
  const { chunkIndex, config, index, keys, layoutTable, packer, scopeOf } = base;
  const chunkWriter = new ChunkWriter({
    chunks: chunkIndex,
    packer,
    key: keys?.chunks,
    compression: config.compression,
    isStored: (container) => layoutTable.has(container),
    scopeOf,
  });
  const { isNice, workers } = threads;
  const deltas =
    config.delta === 'off' ? undefined : new DeltaFinder(workers, new FeatureIndex(index), baseSourceOf(base));
  const segments = config.dedupScope === 'dataset' ? base.segments : undefined;
  const ingester = new Ingester({ isNice, writer: chunkWriter, deltas, segments });
  const parts = { ...base, threads, chunkWriter, deltas, ingester };
  return { ...parts, dedupMode: DEDUP_WIRINGS[config.dedup].mode(parts) };
}

function wireLive(base: ReturnType<typeof wireDedup>): LiveParts {
  const { catalog, dedupMode, path, storeFolders, tree, trees } = base;
  const previousVersions = new PreviousVersions(tree, catalog, trees);
  const absorber = new Absorber(tree, dedupMode, previousVersions);
  const saved = { ...base, absorber };
  const checkpointer = new Checkpointer(saved);
  const gate = new WriteGate(saved, checkpointer, { index: pathsOf(path).index, store: storeFolders });
  return { tree, previousVersions, absorber, checkpointer, gate };
}

/** Builds the parts from the bottom up. Each gets all that it needs when it is made. */
export function wire(store: StoreParts, wiring: Wiring): Parts {
  const below = wireDedup(wireContainers(wireIndex(store, wiring), wiring), wiring);
  const parts = {
    ...below,
    ...wireLive(below),
    isReadOnly: wiring.isReadOnly,
    assertWritable: wiring.assertWritable,
    holds: new Holds(),
    commitQueue: new SerialQueue(),
    gcQueue: new SerialQueue(),
  };
  return { ...parts, reclaimer: new Reclaimer(parts) };
}
