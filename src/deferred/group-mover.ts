import type { ContainerId } from '../container/container-id.js';
import { locateRun } from '../container/frame-chunks.js';
import { frameOf, type Run } from '../container/run.js';
import { ChunkPlacer, type Chunk } from '../dedup/chunk-placer.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import { hooksOf, MAX_CHUNK_BYTES } from '../dedup/chunker.js';
import type { DeltaFinder } from '../dedup/delta/delta-finder.js';
import { MAX_FRAME_DATA_BYTES } from '../dedup/frame-encoder.js';
import type { Packer } from '../dedup/packer.js';
import type { IngestThreads } from '../dedup/worker-pool.js';
import type { IndexEntry } from '../index/chunk-index.js';
import type { LiveParts } from '../live/dedup-mode.js';
import { relocateExtent, type LiveExtent } from '../live/live-extent.js';
import { appendPiece, type Piece } from '../snapshot/piece.js';
import { ignore, inBatches, settleAll, TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { appendTo, groupBy } from '../util/maps.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';
import type { SpooledChunk, SpoolReader } from './spool-reader.js';

const GROUP_BYTES = 4 * MIB;
const GROUPS_AHEAD = 3;

export interface SpooledExtent extends LiveExtent {
  readonly dataset: number;
}

export interface MoverParts extends Pick<LiveParts, 'gate' | 'previousVersions' | 'tree'> {
  readonly deltas: DeltaFinder | undefined;
  readonly packer: Packer;
  readonly threads: IngestThreads;
  readonly spool: SpoolReader;
}

interface MovedChunk extends Chunk {
  readonly spooled: SpooledChunk;
  hookKeys: readonly string[] | undefined;
}

/** Extents whose new chunks have been read, and are ready to be stored. */
interface Group {
  readonly chunks: ReadonlyMap<SpooledExtent, readonly MovedChunk[]>;
  readonly placer: ChunkPlacer;
  readonly memory: Buffer;
}

/** Stores the new chunks of spooled extents, and points the files at the store. It reads a few groups of them ahead. */
export class GroupMover {
  /** Damage must not keep the other datasets from their snapshots. The commit of its own names the file. */
  readonly damaged = { files: new Set<number>(), containers: new Set<ContainerId>() };
  readonly #parts: MoverParts;
  readonly #slice = new TimeSlice();
  /** A group ends with the extent that passes GROUP_BYTES, and one extent lies in one frame. */
  readonly #memory = new MemoryPool(GROUP_BYTES + MAX_FRAME_DATA_BYTES, GROUPS_AHEAD + 1);

  constructor(parts: MoverParts) {
    this.#parts = parts;
  }

  async chunksOf(extent: SpooledExtent): Promise<SpooledChunk[]> {
    try {
      return await this.#parts.spool.chunksOf(extent);
    } catch (error) {
      this.#noteDamage(error, [extent]);
      return [];
    }
  }

  /** The writer's index answers from memory. */
  async move(extents: readonly SpooledExtent[], writer: ChunkWriter): Promise<void> {
    // The chunks at both ends are read whole.
    const bytesOf = ({ run, length }: SpooledExtent): number => Math.min(run.length, length + 2 * MAX_CHUNK_BYTES);
    const ahead: Promise<Group>[] = [];
    try {
      for (const group of inBatches(extents, GROUP_BYTES, bytesOf)) {
        const preparing = this.#prepare(group, writer, true);
        preparing.catch(ignore);
        if (ahead.push(preparing) > GROUPS_AHEAD) await this.#place(await defined(ahead.shift()), writer);
      }
      for (let next = ahead.shift(); next; next = ahead.shift()) await this.#place(await next, writer);
    } finally {
      await Promise.allSettled(ahead);
    }
  }

  async #prepare(extents: readonly SpooledExtent[], writer: ChunkWriter, skipsKnown: boolean): Promise<Group> {
    const { deltas, previousVersions, threads, tree } = this.#parts;
    const index = writer.parts.chunks;
    const chunks = new Map<SpooledExtent, MovedChunk[]>();
    let [end, before] = [0, undefined as IndexEntry | undefined];
    for (const extent of extents) {
      const { ino, dataset, offset } = extent;
      const file = tree.inodes.find(ino);
      const previous = file && previousVersions.of(file, offset, offset + extent.length);
      for (const spooled of await this.chunksOf(extent)) {
        const { fingerprint, from, to } = spooled;
        const entry = skipsKnown ? index.findRecent(writer.keyOf(dataset, fingerprint)) : undefined;
        const known = entry && !index.isDead(entry) ? entry : undefined;
        const [start, length, after] = [end, to - from, before];
        appendTo(chunks, extent, {
          dataset,
          start,
          length,
          fingerprint,
          known,
          hookKeys: undefined,
          previous,
          after,
          spooled,
        });
        [end, before] = [end + length, known];
      }
    }

    const memory = this.#memory.take();
    await this.#readUnknown(chunks, memory);
    const unknown = [...chunks.values()].flat().filter(({ known }) => !known);
    if (deltas && unknown.length > 0) {
      const spans = Uint32Array.from(unknown.flatMap(({ start, length }) => [start, length]));
      const hooks = await hooksOf(memory, spans, { key: writer.parts.key, isNice: threads.isNice });
      for (const [position, keys] of hooks) defined(unknown[position]).hookKeys = keys;
    }
    return { chunks, memory, placer: await ChunkPlacer.prepare(writer, deltas, memory, unknown) };
  }

  /** An extent that cannot be read leaves `chunks`. */
  async #readUnknown(chunks: Map<SpooledExtent, MovedChunk[]>, memory: Buffer): Promise<void> {
    const wanted = [...chunks].filter(([, own]) => own.some(({ known }) => !known)).map(([extent]) => extent);
    const readContainer = async ([container, extents]: [ContainerId, SpooledExtent[]]): Promise<void> => {
      const byFrame = groupBy(extents, ({ run }) => frameOf(run));
      const failures = await this.#parts.spool.read(container, [...byFrame.keys()], (number, table, data) => {
        for (const extent of defined(byFrame.get(number))) {
          locateRun(table, extent.run);
          const own = defined(chunks.get(extent));
          const [first, last] = [defined(own[0]), defined(own.at(-1))];
          copyInto(memory, first.start, data.subarray(first.spooled.from, last.spooled.to));
        }
      });
      for (const [number, error] of failures) {
        this.#noteDamage(error, defined(byFrame.get(number)));
        for (const extent of defined(byFrame.get(number))) chunks.delete(extent);
      }
    };
    await settleAll([...groupBy(wanted, ({ run }) => run.container)].map(readContainer));
  }

  async #place({ chunks, memory, placer }: Group, writer: ChunkWriter): Promise<void> {
    const { gate, packer, tree } = this.#parts;
    await packer.waitForRoom();
    const outdated: SpooledExtent[] = [];
    for (const [extent, own] of chunks) {
      const duplicates = own.map(({ known, length, fingerprint }): Run | undefined =>
        writer.reuse(known, length, fingerprint),
      );
      // Its bytes may not have been read, and the chunk that they were to refer to has died since.
      if (own.some(({ known }, position) => known && !duplicates[position])) {
        outdated.push(extent);
        continue;
      }
      const [pieces, bytesBefore] = [[] as Piece[], placer.newBytes];
      for (const [position, chunk] of own.entries())
        appendPiece(pieces, { run: duplicates[position] ?? placer.place(chunk), ...chunk.spooled.part });
      tree.countNewBytes(extent.dataset, placer.newBytes - bytesBefore);
      relocateExtent(tree, extent, pieces);
    }
    this.#memory.giveBack(memory);
    await gate.backPressure();
    await this.#slice.yieldIfSpent();
    if (outdated.length > 0) await this.#place(await this.#prepare(outdated, writer, false), writer);
  }

  #noteDamage(error: unknown, extents: readonly SpooledExtent[]): void {
    if (!(error instanceof DamageError)) throw error;
    for (const { ino, run } of extents) {
      this.damaged.files.add(ino);
      this.damaged.containers.add(run.container);
    }
  }
}
