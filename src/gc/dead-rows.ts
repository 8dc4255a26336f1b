import type { ContainerId } from '../container/container-id.js';
import type { ChunkAddress } from '../container/run.js';
import { decodeAddress } from '../index/chunk-index.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { decodeDeletions, isDeadIn } from '../index/deletion-table.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { inBatches, TimeSlice } from '../util/async.js';
import { copyOf } from '../util/memory-pool.js';
import type { GcParts } from './parts.js';

const ROWS_PER_STEP = 1024;

export type DeadRowParts = Pick<
  GcParts,
  'absorber' | 'checkpointer' | 'chunkIndex' | 'commitQueue' | 'damage' | 'deletions' | 'gate' | 'index' | 'segments'
>;

type Drop = (key: string, row: Buffer) => void;

/** Takes out of the index what a collection has found dead. */
class DeadRows {
  readonly #parts: DeadRowParts;
  readonly #view: FrozenView;
  readonly #signal: AbortSignal;
  readonly #slice = new TimeSlice();
  /** All rows of the deletion table. Fingerprints lead to containers in no order, which its cache could not follow. */
  readonly #deletions = new Map<ContainerId, Buffer>();

  constructor(parts: DeadRowParts, view: FrozenView, signal: AbortSignal) {
    this.#parts = parts;
    this.#view = view;
    this.#signal = signal;
  }

  async run(): Promise<void> {
    const { absorber, chunkIndex, commitQueue, damage, deletions, segments } = this.#parts;
    await this.#sweep(PREFIX.deletions, (key, row) => this.#deletions.set(keyNumber(key) as ContainerId, copyOf(row)));
    if (this.#deletions.size === 0 && damage.isEmpty) return;
    for (const prefix of [...chunkIndex.prefixes, PREFIX.superFeatures]) {
      await this.#sweep(prefix, (key, row) => {
        const entry = decodeAddress(row);
        if (this.#isDead(entry) || (entry.delta && this.#isDead(entry.delta.base)))
          chunkIndex.dropIfDead(prefix, key, row);
      });
    }
    await this.#sweep(PREFIX.segments, (key) => segments.dropIfDead(key));
    await this.#sweep(PREFIX.segmentsByOffset, (key) => segments.dropIfDangling(key));
    segments.forgetParents();

    // A lookup that is under way may still bring back one of those fingerprints.
    await commitQueue.run(() => absorber.drain());
    for (const [container, row] of this.#deletions) if (decodeDeletions(row) === 'gone') deletions.dropEntry(container);
  }

  #isDead(address: ChunkAddress): boolean {
    const row = this.#deletions.get(address.container);
    return (row !== undefined && isDeadIn(row, address)) || this.#parts.damage.has(address);
  }

  async #sweep(prefix: string, drop: Drop): Promise<void> {
    const { chunkIndex, gate } = this.#parts;
    for (const rows of inBatches(scanAll(this.#view, prefix, ROWS_PER_STEP), ROWS_PER_STEP)) {
      for (const [key, row] of rows) drop(key, row);
      await chunkIndex.settled();
      await gate.backPressure();
      await this.#slice.yieldIfSpent();
      this.#signal.throwIfAborted();
    }
  }
}

/** Removes the fingerprints of dead chunks, and then the deletions of containers that have left the store. */
export async function dropDeadRows(parts: DeadRowParts, signal: AbortSignal): Promise<void> {
  await parts.checkpointer.sync();
  const view = parts.index.freeze();
  await new DeadRows(parts, view, signal).run().finally(() => view.close());
}
