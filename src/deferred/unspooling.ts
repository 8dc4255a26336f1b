import createDebug from 'debug';
import { containerName, isSpooled, listContainers, SPOOL_FOLDER, type ContainerId } from '../container/container-id.js';
import { SPOOL_SCOPE } from '../container/scope.js';
import { ChunkPlacer, type Chunk } from '../dedup/chunk-placer.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import { gearOf, MAX_CHUNK_BYTES } from '../dedup/chunker.js';
import type { DeltaFinder } from '../dedup/delta/delta-finder.js';
import { hookKeys } from '../dedup/delta/resemblance.js';
import type { Packer } from '../dedup/packer.js';
import type { ChunkIndex } from '../index/chunk-index.js';
import type { LiveParts } from '../live/dedup-mode.js';
import { isRun } from '../live/extent.js';
import { relocateExtent, type LiveExtent } from '../live/live-extent.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import type { WholeChunk } from '../read/whole-chunks.js';
import { appendPiece, type Piece } from '../snapshot/piece.js';
import type { ObjectStore } from '../store/object-store.js';
import { inBatches, TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import { BatchIndex } from './batch-index.js';
import type { SpooledFiles } from './spooled-files.js';

const debug = createDebug('varve:deferred');

/** One batch takes about 100 MiB of memory at these. */
const MAX_BATCH_CHUNKS = 400_000;
const MAX_BATCH_EXTENTS = 100_000;
const EXTENTS_PER_LOOK = 256;
const GROUP_BYTES = 2 * MIB;

export interface UnspoolingParts extends LiveParts {
  readonly store: ObjectStore;
  readonly chunks: ChunkReader;
  readonly chunkIndex: ChunkIndex;
  readonly chunkWriter: ChunkWriter;
  readonly deltas: DeltaFinder | undefined;
  readonly packer: Packer;
  readonly spooledFiles: SpooledFiles;
}

interface SpooledExtent extends LiveExtent {
  readonly dataset: number;
}

/**
 * Chunkfarm's phase 2. It moves the chunks of the spool into the store, less their duplicates, and points the live
 * files at the result. Like rewriting, that changes no file's bytes, and the spool goes only when all is durable.
 */
export class Unspooling {
  readonly #parts: UnspoolingParts;
  readonly #slice = new TimeSlice();
  /** A group ends with the extent that passes GROUP_BYTES, and one extent lies in one frame. */
  readonly #memory = Buffer.from(new SharedArrayBuffer(2 * GROUP_BYTES));
  readonly #damagedFiles = new Set<number>();
  readonly #damagedContainers = new Set<ContainerId>();

  constructor(parts: UnspoolingParts) {
    this.#parts = parts;
  }

  async run(): Promise<void> {
    const { absorber, checkpointer, chunks, packer, spooledFiles, store } = this.#parts;
    const spooledBytes = spooledFiles.bytes.value;
    packer.requireFilling(({ scope }) => scope === SPOOL_SCOPE);
    await packer.storeRequired();
    const finished = await listContainers(store, SPOOL_FOLDER);
    // From here on, every reference to those is in a listed file, and none can be added.
    await absorber.drain();
    await spooledFiles.withAll((inos) => this.#moveFiles(inos));
    spooledFiles.bytes.add(-spooledBytes);
    if (finished.length === 0) return;

    await checkpointer.sync();
    await chunks.settled();
    await store.remove(finished.filter((container) => !this.#damagedContainers.has(container)).map(containerName));
  }

  async #moveFiles(inos: Iterable<number>): Promise<void> {
    let batch = { extents: [] as SpooledExtent[], chunkCount: 0, wholeFiles: [] as number[] };
    const finishBatch = async (): Promise<void> => {
      await this.#moveBatch(batch.extents);
      for (const ino of batch.wholeFiles) if (!this.#damagedFiles.has(ino)) this.#parts.spooledFiles.strike(ino);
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
      for (const { fingerprint } of await this.#read(extent)) keys.add(chunkWriter.keyOf(extent.dataset, fingerprint));
    }
    debug('looking up %d fingerprints', keys.size);
    const index = await BatchIndex.lookUp(chunkIndex, keys);
    keys.clear();

    // The chunks at both ends are read whole.
    const bytesOf = ({ run, length }: SpooledExtent): number => Math.min(run.length, length + 2 * MAX_CHUNK_BYTES);
    for (const group of inBatches(extents, GROUP_BYTES, bytesOf)) await this.#moveGroup(group, index);
    index.update();
  }

  async #moveGroup(extents: readonly SpooledExtent[], index: BatchIndex): Promise<void> {
    const { chunkWriter, deltas, gate, packer, previousVersions, tree } = this.#parts;
    const gear = gearOf(chunkWriter.parts.key);
    const chunks: (Chunk & { extent: SpooledExtent; part: Omit<Piece, 'run'> })[] = [];
    let start = 0;
    for (const extent of extents) {
      const { ino, dataset, offset } = extent;
      const file = tree.inodes.find(ino);
      const previous = file && previousVersions.of(file, offset, offset + extent.length);
      for (const { bytes, fingerprint, skip, length } of await this.#read(extent)) {
        const entry = index.findRecent(chunkWriter.keyOf(dataset, fingerprint));
        const known = entry && !index.isDead(entry) ? entry : undefined;
        const hooks = known || !deltas ? undefined : hookKeys(bytes, gear);
        const after = chunks.at(-1)?.known;
        chunks.push({
          dataset,
          start,
          length: bytes.length,
          fingerprint,
          known,
          hookKeys: hooks,
          previous,
          after,
          extent,
          part: { skip, length },
        });
        copyInto(this.#memory, start, bytes);
        start += bytes.length;
      }
    }

    const placer = await ChunkPlacer.prepare(chunkWriter.with({ chunks: index }), deltas, this.#memory, chunks);
    await packer.waitForRoom();
    const piecesByExtent = new Map<SpooledExtent, Piece[]>();
    for (const chunk of chunks) {
      const pieces = piecesByExtent.get(chunk.extent) ?? [];
      const bytesBefore = placer.newBytes;
      appendPiece(pieces, { run: placer.place(chunk), ...chunk.part });
      piecesByExtent.set(chunk.extent, pieces);
      tree.countNewBytes(chunk.dataset, placer.newBytes - bytesBefore);
    }
    for (const [extent, pieces] of piecesByExtent) relocateExtent(tree, extent, pieces);
    await gate.backPressure();
  }

  /** Damage must not keep the other datasets from their snapshots. The commit of its own names the file. */
  async #read({ ino, run, skip, length }: SpooledExtent): Promise<WholeChunk[]> {
    await this.#slice.yieldIfSpent();
    try {
      return await this.#parts.chunks.wholeChunks(run, skip, length);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;

      this.#damagedFiles.add(ino);
      this.#damagedContainers.add(run.container);
      return [];
    }
  }
}
