import { containerName, isSpooled, SPOOL_FOLDER } from '../container/container-id.js';
import { encodeContainer } from '../container/container.js';
import { SPOOL_SCOPE } from '../container/scope.js';
import type { ContainerSink, SinkParts } from '../dedup/container-sink.js';
import { Ingester } from '../dedup/ingester.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import type { ChunkIndex } from '../index/chunk-index.js';
import type { DedupMode, LiveParts } from '../live/dedup-mode.js';
import type { Piece } from '../snapshot/piece.js';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { SplitStore } from '../store/split-store.js';
import { ignore } from '../util/async.js';
import { totalLength } from '../util/bytes.js';
import { SpoolHeads } from './spool-heads.js';
import { SpooledFiles } from './spooled-files.js';
import { Unspooling, type UnspoolingParts } from './unspooling.js';

/** Spooled chunks are not looked up, nor entered. */
const NO_INDEX: ChunkIndex = {
  find: () => undefined,
  findMany: () => Promise.resolve([]),
  findRecent: () => undefined,
  add: ignore,
  isDead: () => false,
  claim: () => true,
};

function isInSpool({ run }: Piece): boolean {
  return run !== undefined && isSpooled(run.container);
}

/** The store, with the spool as one more folder. That lies beside the index. */
export function storeWithSpool(store: ObjectStore, indexFolder: ObjectStore): ObjectStore {
  return new SplitStore(store, SPOOL_FOLDER, indexFolder);
}

export type SpoolParts = Pick<SinkParts, 'pace' | 'store'> & { readonly index: BufferedIndex };

/** The index has no layouts of spooled containers, and no rows for their chunks. */
export function sinkWithSpool(sink: ContainerSink, { index, pace, store }: SpoolParts): ContainerSink {
  const heads = new SpoolHeads(index);
  return {
    ...sink,
    isSlow: (id) => !isSpooled(id) && sink.isSlow(id),
    async put(id, frames) {
      if (!isSpooled(id)) return sink.put(id, frames);
      await pace.spend(totalLength(frames));
      await createOwnObject(store, containerName(id), encodeContainer(id, frames));
      heads.add(id, frames);
    },
  };
}

export interface DeferredParts extends Omit<UnspoolingParts, 'spooledFiles' | 'spoolHeads' | keyof LiveParts> {
  readonly index: BufferedIndex;
}

/** Chunkfarm's two phases: writers append to a spool, and the commit looks all of it up at once. */
export function deferredDedup(parts: DeferredParts): DedupMode {
  const spooledFiles = new SpooledFiles(parts.index);
  // The spool is read once, and much of it is never stored, so compressing it would not pay.
  const writer = parts.chunkWriter.with({ chunks: NO_INDEX, scopeOf: () => SPOOL_SCOPE, compression: 'off' });
  const spooler = new Ingester({ isNice: parts.threads.isNice, writer });
  return {
    ingest: async (inputs) => (await spooler.ingest(inputs)).map(({ pieces }) => ({ pieces, newBytes: 0 })),
    notePlaced(ino, pieces) {
      const spooled = pieces.filter(isInSpool);
      if (spooled.length > 0) spooledFiles.note(ino, totalLength(spooled));
    },
    roomToFinish(looseBytes) {
      const spooledBytes = spooledFiles.bytes.value;
      return spooledBytes > 0 ? spooledBytes + looseBytes : 0;
    },
    isImmediate: false,
    isFinal: (piece) => !isInSpool(piece),
    finish: (live) =>
      new Unspooling({ ...parts, ...live, spooledFiles, spoolHeads: new SpoolHeads(parts.index) }).run(),
  };
}
