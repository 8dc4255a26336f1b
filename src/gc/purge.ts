import type { ContainerId } from '../container/container-id.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { decodeDeletions } from '../index/deletion-table.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { inBatches, TimeSlice } from '../util/async.js';
import type { GcParts } from './parts.js';

const ROWS_PER_STEP = 256;

export type PurgeParts = Pick<
  GcParts,
  'absorber' | 'checkpointer' | 'chunkIndex' | 'commitQueue' | 'deletions' | 'gate' | 'index' | 'segments'
>;

type Drop = (key: string, row: Buffer) => void;

/** Takes out of the index what a collection has found dead. */
class Purge {
  readonly #parts: PurgeParts;
  readonly #view: FrozenView;
  readonly #signal: AbortSignal;
  readonly #slice = new TimeSlice();

  constructor(parts: PurgeParts, view: FrozenView, signal: AbortSignal) {
    this.#parts = parts;
    this.#view = view;
    this.#signal = signal;
  }

  async run(): Promise<void> {
    const { absorber, chunkIndex, commitQueue, deletions, segments } = this.#parts;
    for (const prefix of [...chunkIndex.prefixes, PREFIX.superFeatures]) {
      await this.#sweep(prefix, (key, row) => chunkIndex.dropIfDead(prefix, key, row));
    }
    await this.#sweep(PREFIX.segments, (key) => segments.dropIfDead(key));
    await this.#sweep(PREFIX.segmentsByOffset, (key) => segments.dropIfDangling(key));
    segments.forgetParents();

    // A lookup that is under way may still bring back one of those fingerprints.
    await commitQueue.run(() => absorber.drain());
    for (const [key, row] of scanAll(this.#view, PREFIX.deletions)) {
      if (decodeDeletions(row) === 'gone') deletions.dropEntry(keyNumber(key) as ContainerId);
    }
  }

  async #sweep(prefix: string, drop: Drop): Promise<void> {
    const { chunkIndex, gate } = this.#parts;
    for (const rows of inBatches(scanAll(this.#view, prefix), ROWS_PER_STEP)) {
      for (const [key, row] of rows) drop(key, row);
      await chunkIndex.settled();
      await gate.backPressure();
      await this.#slice.yieldIfSpent();
      this.#signal.throwIfAborted();
    }
  }
}

/** Removes the fingerprints of dead chunks, and then the deletions of containers that have left the store. */
export async function purgeIndex(parts: PurgeParts, signal: AbortSignal): Promise<void> {
  await parts.checkpointer.sync();
  const view = parts.index.freeze();
  await new Purge(parts, view, signal).run().finally(() => view.close());
}
