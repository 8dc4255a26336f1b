import createDebug from 'debug';
import { containerName, isSpooled, listContainers, SPOOL_FOLDER, type ContainerId } from '../container/container-id.js';
import { SPOOL_SCOPE } from '../container/scope.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import type { ChunkIndex } from '../index/chunk-index.js';
import type { LiveParts } from '../live/dedup-mode.js';
import { isRun } from '../live/extent.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import type { ObjectStore } from '../store/object-store.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';
import { BatchIndex } from './batch-index.js';
import { GroupMover, type MoverParts, type SpooledExtent } from './group-mover.js';
import type { SpoolHeads } from './spool-heads.js';
import { SpoolReader } from './spool-reader.js';
import type { SpooledFiles } from './spooled-files.js';

const debug = createDebug('varve:deferred');

/** One batch takes about 100 MiB of memory at these. */
const MAX_BATCH_CHUNKS = 400_000;
const MAX_BATCH_EXTENTS = 100_000;
const EXTENTS_PER_LOOK = 256;

export interface UnspoolingParts extends LiveParts, Omit<MoverParts, 'spool'> {
  readonly store: ObjectStore;
  readonly chunks: ChunkReader;
  readonly chunkIndex: ChunkIndex;
  readonly chunkWriter: ChunkWriter;
  readonly spooledFiles: SpooledFiles;
  readonly spoolHeads: SpoolHeads;
}

/**
 * Chunkfarm's phase 2. It moves the chunks of the spool into the store, less their duplicates, and points the live
 * files at the result. Like rewriting, that changes no file's bytes, and the spool goes only when all is durable.
 */
export class Unspooling {
  readonly #parts: UnspoolingParts;
  readonly #slice = new TimeSlice();
  readonly #mover: GroupMover;

  constructor(parts: UnspoolingParts) {
    this.#parts = parts;
    this.#mover = new GroupMover({ ...parts, spool: new SpoolReader(parts.store, parts.chunks, parts.spoolHeads) });
  }

  async run(): Promise<void> {
    const { absorber, checkpointer, chunks, packer, spooledFiles, spoolHeads, store } = this.#parts;
    const spooledBytes = spooledFiles.bytes.value;
    packer.requireFilling(({ scope }) => scope === SPOOL_SCOPE);
    await packer.storeRequired();
    const finished = await listContainers(store, SPOOL_FOLDER);
    // From here on, every reference to those is in a listed file, and none can be added.
    await absorber.drain();
    await spooledFiles.withAll((inos) => this.#moveFiles(inos));
    spooledFiles.bytes.add(-spooledBytes);
    if (finished.length === 0) return;

    spoolHeads.dropUpTo(finished.reduce((first, second) => Math.max(first, second) as ContainerId));
    await checkpointer.sync();
    await chunks.settled();
    await store.remove(
      finished.filter((container) => !this.#mover.damaged.containers.has(container)).map(containerName),
    );
  }

  async #moveFiles(inos: Iterable<number>): Promise<void> {
    let batch = { extents: [] as SpooledExtent[], chunkCount: 0, wholeFiles: [] as number[] };
    const finishBatch = async (): Promise<void> => {
      await this.#moveBatch(batch.extents);
      for (const ino of batch.wholeFiles) if (!this.#mover.damaged.files.has(ino)) this.#parts.spooledFiles.strike(ino);
      batch = { extents: [], chunkCount: 0, wholeFiles: [] };
    };
    for (const ino of inos) {
      for (const extent of this.#spooledExtents(ino)) {
        batch.chunkCount += extent.run.count;
        if (batch.extents.push(extent) >= MAX_BATCH_EXTENTS || batch.chunkCount >= MAX_BATCH_CHUNKS)
          await finishBatch();
      }
      batch.wholeFiles.push(ino);
      await this.#slice.yieldIfSpent();
    }
    await finishBatch();
  }

  /** The file may change while the caller waits, so each look starts from the inode again. */
  *#spooledExtents(ino: number): Generator<SpooledExtent> {
    for (let start = 0, count = EXTENTS_PER_LOOK; count === EXTENTS_PER_LOOK;) {
      const file = this.#parts.tree.inodes.find(ino);
      const found: SpooledExtent[] = [];
      count = 0;
      for (const { offset, source, skip, length } of file?.content?.extents.between(start, Infinity) ?? []) {
        if (isRun(source) && isSpooled(source.container))
          found.push({ ino, dataset: defined(file).dataset, offset, run: source, skip, length });
        start = offset + length;
        if (++count === EXTENTS_PER_LOOK) break;
      }
      yield* found;
    }
  }

  async #moveBatch(extents: readonly SpooledExtent[]): Promise<void> {
    const { chunkIndex, chunkWriter } = this.#parts;
    const keys = new Set<string>();
    for (const extent of extents) {
      for (const { fingerprint } of await this.#mover.chunksOf(extent))
        keys.add(chunkWriter.keyOf(extent.dataset, fingerprint));
      await this.#slice.yieldIfSpent();
    }
    debug('looking up %d fingerprints', keys.size);
    const index = await BatchIndex.lookUp(chunkIndex, keys);
    keys.clear();
    debug('moving %d extents', extents.length);
    await this.#mover.move(extents, chunkWriter.with({ chunks: index }));
    index.update();
    debug('moved');
  }
}
