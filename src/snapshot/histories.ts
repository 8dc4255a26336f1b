import { defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { addToHistory, freeName, type History, type Snapshot } from './history.js';
import { isGood } from './outcome.js';
import type { RenameRecord, SnapshotRecord } from './snapshot-record.js';

const LATEST = 'latest' as RawName;

interface Placement {
  readonly snapshot: Snapshot;
  /** The name of its record's object. */
  readonly object: string;
}

/** The histories as all but the catalog see them: only it may change them. */
export type ReadonlyHistories = Omit<Histories, 'placements' | 'place' | 'placeAnew' | 'remove' | 'unplace'>;

/** Where each record stands after all renames: in which dataset, and under which name. */
export class Histories {
  readonly #host: string | undefined;
  #datasets = new Map<RawName, Map<string, Snapshot>>();
  #placements = new Map<SnapshotRecord, Placement>();
  #newest: SnapshotRecord | undefined;

  constructor(host: string | undefined) {
    this.#host = host;
  }

  get datasets(): ReadonlyMap<RawName, History> {
    return this.#datasets;
  }

  get placements(): ReadonlyMap<SnapshotRecord, Placement> {
    return this.#placements;
  }

  get newest(): SnapshotRecord | undefined {
    return this.#newest;
  }

  /** Undefined once it is forgotten. */
  snapshotOf(record: SnapshotRecord): Snapshot | undefined {
    return this.#placements.get(record)?.snapshot;
  }

  /** By dataset, then oldest first. */
  all(): Snapshot[] {
    return [...this.#datasets.keys()].sort().flatMap((dataset) => this.historyOf(dataset));
  }

  isOwn(record: SnapshotRecord): boolean {
    return record.host === this.#host;
  }

  /** Those that this host has made. Only they keep its data alive, and only they may be referred to. */
  own(dataset?: RawName): Snapshot[] {
    return (dataset === undefined ? this.all() : this.historyOf(dataset)).filter(({ record }) => this.isOwn(record));
  }

  historyOf(dataset: RawName): Snapshot[] {
    return [...(this.#datasets.get(dataset)?.values() ?? [])];
  }

  /** The last of its history, however it ended. */
  newestOf(dataset: RawName): Snapshot | undefined {
    return this.historyOf(dataset).at(-1);
  }

  /** What `latest` stands for. It is an interrupted snapshot only if there is no other. */
  latest(dataset: RawName): Snapshot | undefined {
    const history = this.historyOf(dataset);
    return history.findLast(({ record }) => record.outcome !== 'interrupted') ?? history.at(-1);
  }

  lastGood(dataset: RawName): Snapshot | undefined {
    return this.historyOf(dataset).findLast(({ record }) => isGood(record.outcome));
  }

  newestOwn(dataset: RawName): Snapshot | undefined {
    return this.own(dataset).at(-1);
  }

  /** One for each dataset that this host has a snapshot of. */
  newestOwnOfEach(): Snapshot[] {
    return [...this.#datasets.keys()].sort().flatMap((dataset) => this.newestOwn(dataset) ?? []);
  }

  /** The other names in a dataset: `latest`, and the labels, which each stand for the newest snapshot that has it. */
  aliasesOf(dataset: RawName): Map<RawName, Snapshot> {
    const aliases = new Map<RawName, Snapshot>();
    for (const snapshot of this.#datasets.get(dataset)?.values() ?? []) {
      if (snapshot.record.label) aliases.set(snapshot.record.label, snapshot);
    }
    const latest = this.latest(dataset);
    if (latest) aliases.set(LATEST, latest);
    return aliases;
  }

  /** `records` are by the names of their objects, which sort in the order of commits. */
  placeAnew(records: ReadonlyMap<string, SnapshotRecord>, renameRecords: readonly RenameRecord[]): void {
    // New maps, since a loop over the old ones may be waiting.
    this.#datasets = new Map();
    this.#placements = new Map();
    this.#newest = undefined;
    for (const object of [...records.keys()].sort()) this.place(object, defined(records.get(object)), renameRecords);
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
