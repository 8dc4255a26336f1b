import type { RawName } from '../util/raw-name.js';
import { addToHistory, freeName, type History, type Snapshot } from './history.js';
import type { RenameRecord, SnapshotRecord } from './snapshot-record.js';

interface Placement {
  readonly snapshot: Snapshot;
  /** The name of its record's object. */
  readonly object: string;
}

/** Where each record stands after all renames: in which dataset, and under which name. */
export class Histories {
  readonly #datasets = new Map<RawName, Map<string, Snapshot>>();
  readonly #placements = new Map<SnapshotRecord, Placement>();
  #newest: SnapshotRecord | undefined;

  get datasets(): ReadonlyMap<RawName, History> {
    return this.#datasets;
  }

  get placements(): ReadonlyMap<SnapshotRecord, Placement> {
    return this.#placements;
  }

  get newest(): SnapshotRecord | undefined {
    return this.#newest;
  }

  /** Records come in the order of their commits, and the renames oldest first. */
  place(object: string, record: SnapshotRecord, renameRecords: readonly RenameRecord[]): Snapshot {
    let dataset = record.dataset;
    for (const { sequence, renames } of renameRecords) {
      if (sequence > record.sequence) dataset = renames.find(([from]) => from === dataset)?.[1] ?? dataset;
    }
    const history = this.#datasets.get(dataset) ?? new Map<string, Snapshot>();
    const snapshot = { dataset, name: freeName(history, record.name, record.outcome), record };
    addToHistory(history, snapshot);
    this.#datasets.set(dataset, history);
    this.#placements.set(record, { snapshot, object });
    this.#newest = record;
    return snapshot;
  }

  remove({ dataset, name, record }: Snapshot): void {
    this.#placements.delete(record);
    this.#datasets.get(dataset)?.delete(name);
    if (this.#datasets.get(dataset)?.size === 0) this.#datasets.delete(dataset);
    if (record === this.#newest) this.#newest = [...this.#placements.keys()].at(-1);
  }

  /** For a record that has left the store. Its name stays in the history until all are placed anew. */
  unplace(record: SnapshotRecord): void {
    this.#placements.delete(record);
  }
}
