import type { ContainerId } from '../container/container-id.js';
import { CHUNK_KINDS } from '../container/run.js';
import { decodeAddress, fingerprintIn } from '../index/chunk-index.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { decodeDeletions } from '../index/deletion-table.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { inBatches, TimeSlice } from '../util/async.js';
import type { Workspace } from '../repository/wiring.js';

const ROWS_PER_STEP = 256;

type Drop = (key: string, row: Buffer) => void;

/** Takes out of the index what a collection has found dead. */
class Purge {
  readonly #workspace: Workspace;
  readonly #view: FrozenView;
  readonly #signal: AbortSignal;
  readonly #slice = new TimeSlice();
  /** Fingerprints that the other hosts must stop finding. */
  readonly #unhinted: string[] = [];

  constructor(workspace: Workspace, view: FrozenView, signal: AbortSignal) {
    this.#workspace = workspace;
    this.#view = view;
    this.#signal = signal;
  }

  async run(): Promise<void> {
    const { absorber, chunkIndex, commits, deletions, segments } = this.#workspace;
    for (const prefix of [...CHUNK_KINDS.map(PREFIX.fingerprintsOf), PREFIX.popularChunks]) {
      await this.#sweep(prefix, (key, row) => this.#dropChunk(prefix, key, row));
    }
    await this.#sweep(PREFIX.superFeatures, (key, row) => chunkIndex.dropIfDead(PREFIX.superFeatures, key, row));
    await this.#sweep(PREFIX.segments, (key) => segments.dropIfDead(key));
    await this.#sweep(PREFIX.segmentsByOffset, (key) => segments.dropIfDangling(key));
    segments.forgetParents();

    // A lookup that is under way may still bring back one of those fingerprints.
    await commits.run(() => absorber.drain());
    for (const [key, row] of scanAll(this.#view, PREFIX.deletions)) {
      if (decodeDeletions(row) === 'gone') deletions.dropEntry(keyNumber(key) as ContainerId);
    }
  }

  #dropChunk(prefix: string, key: string, row: Buffer): void {
    const { archive, chunkIndex, hints } = this.#workspace;
    if (!chunkIndex.dropIfDead(prefix, key, row)) return;
    if (hints && archive.hosts.owns(decodeAddress(row).container)) this.#unhinted.push(fingerprintIn(key));
  }

  async #sweep(prefix: string, drop: Drop): Promise<void> {
    const { gate, hints } = this.#workspace;
    for (const rows of inBatches(scanAll(this.#view, prefix), ROWS_PER_STEP)) {
      for (const [key, row] of rows) drop(key, row);
      hints?.remove(this.#unhinted.splice(0));
      await hints?.settled();
      await gate.backPressure();
      await this.#slice.yieldIfSpent();
      this.#signal.throwIfAborted();
    }
  }
}

/** Removes the fingerprints of dead chunks, and then the log's entries for containers that have left the store. */
export async function purgeIndex(workspace: Workspace, signal: AbortSignal): Promise<void> {
  await workspace.checkpointer.sync();
  const view = workspace.index.freeze();
  await new Purge(workspace, view, signal).run().finally(() => view.close());
}
