import type { Run } from '../../container/run.js';
import { Usage } from '../../container/usage.js';
import type { Readers } from '../../read/readers.js';
import type { Snapshot } from '../../snapshot/history.js';
import { ReferenceWalk, type Visit } from '../../snapshot/reference-walk.js';
import type { Listing } from '../../snapshot/tree-entry.js';
import type { RawName } from '../../util/raw-name.js';
import { RoomMeter } from './meter.js';

/** Counts the room of one snapshot after another, and no chunk twice. Each takes the time of its difference from the last. */
export class RoomCount {
  readonly #layouts: Readers['layouts'];
  readonly #walk: ReferenceWalk;
  readonly #counted = new Usage();
  readonly #lastOf = new Map<RawName, Listing>();

  constructor({ layouts, trees }: Pick<Readers, 'layouts' | 'trees'>, signal?: AbortSignal) {
    this.#layouts = layouts;
    this.#walk = new ReferenceWalk(trees, signal);
  }

  /** Returns the stored bytes that it adds. `choose` gets the new chunks of each run, and gives those that count. */
  add({ dataset, record }: Snapshot, choose = (_run: Run, mask: bigint): bigint => mask): Promise<number> {
    const last = this.#lastOf.get(dataset);
    this.#lastOf.set(dataset, record.root.body);
    return this.#measure((visit) => this.#walk.beyond([record.root.body], last ? [last] : [], visit), choose);
  }

  async addAll(snapshots: readonly Snapshot[]): Promise<number> {
    let bytes = 0;
    for (const snapshot of snapshots) bytes += await this.add(snapshot);
    return bytes;
  }

  /** For what is no snapshot. `source` visits some runs, and returns the listings that have the rest. */
  addOther(source: (visit: Visit) => Promise<Listing[]>): Promise<number> {
    return this.#measure(
      async (visit) => this.#walk.all(await source(visit), visit),
      (_, mask) => mask,
    );
  }

  async #measure(walk: (visit: Visit) => Promise<void>, choose: (run: Run, mask: bigint) => bigint): Promise<number> {
    const meter = new RoomMeter();
    await walk((run) => {
      const added = this.#counted.addRun(run);
      if (added !== 0n) meter.add(run, choose(run, added));
    });
    return meter.storedBytes(this.#layouts);
  }
}
