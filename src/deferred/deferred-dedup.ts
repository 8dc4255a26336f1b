import createDebug from 'debug';
import { containerName, isLogged, listContainers, LOG_FOLDER, type ContainerId } from '../container/container-id.js';
import { LOG_SCOPE } from '../container/scope.js';
import { BatchIndex } from './batch-index.js';
import { ChunkPlacer, type Chunk } from '../dedup/chunk-placer.js';
import { gearOf, MAX_CHUNK_BYTES } from '../dedup/chunker.js';
import { hookKeys } from '../dedup/delta/resemblance.js';
import { isRun } from '../live/extent.js';
import type { WholeChunk } from '../read/whole-chunks.js';
import { appendPiece, type Piece } from '../snapshot/piece.js';
import { TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import { relocateExtent, type LiveExtent } from '../live/live-extent.js';
import type { Workspace } from '../repository/wiring.js';

const debug = createDebug('varve:deferred');

/** One batch takes about 100 MiB of memory at these. */
const MAX_BATCH_CHUNKS = 400_000;
const MAX_BATCH_EXTENTS = 100_000;
const EXTENTS_PER_LOOK = 256;
const GROUP_BYTES = 2 * MIB;

interface LoggedExtent extends LiveExtent {
  readonly dataset: number;
}

/**
 * Chunkfarm's phase 2. It moves the chunks of the log into the store, less their duplicates, and points the live
 * files at the result. Like rewriting, that changes no file's bytes, and the log goes only when all is durable.
 */
export class DeferredDedup {
  readonly #workspace: Workspace;
  readonly #slice = new TimeSlice();
  /** A group ends with the extent that passes GROUP_BYTES, and one extent lies in one frame. */
  readonly #memory = Buffer.from(new SharedArrayBuffer(2 * GROUP_BYTES));
  readonly #damagedFiles = new Set<number>();
  readonly #damagedContainers = new Set<ContainerId>();

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  async run(): Promise<void> {
    const { absorber, archive, checkpointer, loggedFiles, packer } = this.#workspace;
    const loggedBytes = loggedFiles.bytes.value;
    packer.requireFilling(({ scope }) => scope === LOG_SCOPE);
    await packer.storeRequired();
    const finished = await listContainers(archive.store, LOG_FOLDER);
    // From here on, every reference to those is in a listed file, and none can be added.
    await absorber.drain();
    await loggedFiles.withAll((inos) => this.#moveFiles(inos));
    loggedFiles.bytes.add(-loggedBytes);
    if (finished.length === 0) return;

    await checkpointer.sync();
    await archive.chunks.settled();
    await archive.store.remove(
      finished.filter((container) => !this.#damagedContainers.has(container)).map(containerName),
    );
  }

  async #moveFiles(inos: Iterable<number>): Promise<void> {
    let batch = { extents: [] as LoggedExtent[], chunkCount: 0, wholeFiles: [] as number[] };
    const finishBatch = async (): Promise<void> => {
      await this.#moveBatch(batch.extents);
      for (const ino of batch.wholeFiles) if (!this.#damagedFiles.has(ino)) this.#workspace.loggedFiles.strike(ino);
      batch = { extents: [], chunkCount: 0, wholeFiles: [] };
    };
    for (const ino of inos) {
      for (const extent of this.#loggedExtents(ino)) {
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
  *#loggedExtents(ino: number): Generator<LoggedExtent> {
    for (let start = 0, count = EXTENTS_PER_LOOK; count === EXTENTS_PER_LOOK;) {
      const file = this.#workspace.tree.inodes.find(ino);
      const found: LoggedExtent[] = [];
      count = 0;
      for (const { offset, source, skip, length } of file?.content?.extents.between(start, Infinity) ?? []) {
        if (isRun(source) && isLogged(source.container))
          found.push({ ino, dataset: defined(file).dataset, offset, run: source, skip, length });
        start = offset + length;
        if (++count === EXTENTS_PER_LOOK) break;
      }
      yield* found;
    }
  }

  async #moveBatch(extents: readonly LoggedExtent[]): Promise<void> {
    const { chunkIndex, chunkWriter } = this.#workspace;
    const keys = new Set<string>();
    for (const extent of extents) {
      for (const { fingerprint } of await this.#read(extent)) keys.add(chunkWriter.keyOf(extent.dataset, fingerprint));
    }
    debug('looking up %d fingerprints', keys.size);
    const index = await BatchIndex.lookUp(chunkIndex, keys);
    keys.clear();

    let group: LoggedExtent[] = [];
    let groupBytes = 0;
    for (const extent of extents) {
      group.push(extent);
      // The chunks at both ends are read whole.
      groupBytes += Math.min(extent.run.length, extent.length + 2 * MAX_CHUNK_BYTES);
      if (groupBytes < GROUP_BYTES && extent !== extents.at(-1)) continue;
      await this.#moveGroup(group, index);
      [group, groupBytes] = [[], 0];
    }
    index.update();
  }

  async #moveGroup(extents: readonly LoggedExtent[], index: BatchIndex): Promise<void> {
    const { chunkWriter, deltas, gate, packer, previousVersions, tree } = this.#workspace;
    const gear = gearOf(chunkWriter.parts.key);
    const chunks: (Chunk & { extent: LoggedExtent; part: Omit<Piece, 'run'> })[] = [];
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
    const piecesByExtent = new Map<LoggedExtent, Piece[]>();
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
  async #read({ ino, run, skip, length }: LoggedExtent): Promise<WholeChunk[]> {
    await this.#slice.yieldIfSpent();
    try {
      return await this.#workspace.archive.chunks.wholeChunks(run, skip, length);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;

      this.#damagedFiles.add(ino);
      this.#damagedContainers.add(run.container);
      return [];
    }
  }
}
