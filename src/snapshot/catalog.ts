import { randomBytes } from 'node:crypto';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { ignore, SerialQueue } from '../support/async.js';
import { encodeCheckedJson } from '../support/checksum.js';
import { DamageError, defined } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import {
  datedName,
  decodeRenameRecord,
  decodeSnapshotRecord,
  encodeSnapshotRecord,
  type RenameRecord,
  type SnapshotRecord,
} from './snapshot-record.js';

const SNAPSHOT_FOLDER = 'snapshots';
const RENAME_FOLDER = 'renames';
const PIN_FOLDER = 'pins';

/** A snapshot under the names that it has now. */
export interface Snapshot {
  readonly dataset: RawName;
  readonly name: string;
  readonly record: SnapshotRecord;
}

/** The snapshots of one dataset by name, oldest first. */
export type History = ReadonlyMap<string, Snapshot>;

export type NewSnapshot = Omit<SnapshotRecord, 'sequence' | 'name'>;

function objectName(folder: string, sequence: number): string {
  return `${folder}/${String(sequence).padStart(10, '0')}-${randomBytes(8).toString('hex')}`;
}

/** `wanted`, or the first of `.2`, `.3`, … that is free. */
function freeName(history: History | undefined, wanted: string): string {
  const [stem] = wanted.split('.');
  let name = wanted;
  for (let suffix = 2; history?.has(name); suffix++) name = `${stem}.${suffix}`;
  return name;
}

/** Knows every snapshot in the store. */
export class Catalog {
  /** One line for each record that could not be read. */
  readonly damage: string[] = [];
  readonly #store: ObjectStore;
  readonly #records: SnapshotRecord[] = [];
  readonly #renames: RenameRecord[] = [];
  readonly #unsavedRenames: { name: string; record: RenameRecord }[] = [];
  readonly #saving = new SerialQueue();
  #datasets = new Map<RawName, Map<string, Snapshot>>();
  readonly #byRecord = new Map<SnapshotRecord, Snapshot>();
  readonly #objectNames = new Map<object, string>();
  readonly #pins = new Set<string>();
  readonly #failedRecords = new Set<string>();
  #lastSequence = 0;

  private constructor(store: ObjectStore) {
    this.#store = store;
  }

  static async load(store: ObjectStore): Promise<Catalog> {
    const catalog = new Catalog(store);
    await catalog.#loadFolder(SNAPSHOT_FOLDER, decodeSnapshotRecord, catalog.#records);
    await catalog.#loadFolder(RENAME_FOLDER, decodeRenameRecord, catalog.#renames);
    for await (const { name } of store.list(PIN_FOLDER)) catalog.#pins.add(name);
    catalog.#arrange();
    return catalog;
  }

  get datasets(): ReadonlyMap<RawName, History> {
    return this.#datasets;
  }

  get newest(): SnapshotRecord | undefined {
    return this.#records.at(-1);
  }

  /** Oldest first. */
  get renames(): readonly RenameRecord[] {
    return this.#renames;
  }

  /** Undefined once it is forgotten. */
  snapshotOf(record: SnapshotRecord): Snapshot | undefined {
    return this.#byRecord.get(record);
  }

  /** By dataset, then oldest first. */
  all(): Snapshot[] {
    return [...this.#datasets.keys()].sort().flatMap((dataset) => this.historyOf(dataset));
  }

  historyOf(dataset: RawName): Snapshot[] {
    return [...(this.#datasets.get(dataset)?.values() ?? [])];
  }

  latest(dataset: RawName): Snapshot | undefined {
    return this.historyOf(dataset).at(-1);
  }

  /** Everything that the snapshot refers to must be durable already. Calls must not overlap. */
  async add(snapshot: NewSnapshot): Promise<Snapshot> {
    const name = freeName(this.#datasets.get(snapshot.dataset), datedName(new Date(snapshot.time)));
    const record = { sequence: ++this.#lastSequence, name, ...snapshot };
    const object = objectName(SNAPSHOT_FOLDER, record.sequence);

    try {
      await this.saveRenames();
      await createOwnObject(this.#store, object, [encodeSnapshotRecord(record)]);
    } catch (error) {
      // The record may be there all the same, and nobody would know to keep its data.
      this.#failedRecords.add(object);
      await this.removeFailedRecords().catch(ignore);
      throw error;
    }
    this.#records.push(record);
    this.#objectNames.set(record, object);
    return this.#place(record);
  }

  /** Those of commits that failed. No room may be freed until this has succeeded. */
  async removeFailedRecords(): Promise<void> {
    for (const object of this.#failedRecords) {
      await this.#store.remove([object]);
      this.#failedRecords.delete(object);
    }
  }

  async remove(record: SnapshotRecord): Promise<void> {
    await this.#store.remove([defined(this.#objectNames.get(record))]);
    const { dataset, name } = defined(this.#byRecord.get(record));
    this.#records.splice(this.#records.indexOf(record), 1);
    this.#byRecord.delete(record);
    this.#objectNames.delete(record);
    this.#datasets.get(dataset)?.delete(name);
    if (this.#datasets.get(dataset)?.size === 0) this.#datasets.delete(dataset);
  }

  isPinned(record: SnapshotRecord): boolean {
    return this.#pins.has(this.#pinName(record));
  }

  async setPinned(record: SnapshotRecord, isPinned: boolean): Promise<void> {
    const name = this.#pinName(record);
    await (isPinned ? this.#store.create(name, [Buffer.from('\n')]) : this.#store.remove([name]));
    if (isPinned) this.#pins.add(name);
    else this.#pins.delete(name);
  }

  /** Takes effect at once, and lasts after `saveRenames`. Renaming onto a name with snapshots joins the histories. */
  rename(renames: RenameRecord['renames']): void {
    const withSnapshots = [...new Set(renames.flat())].filter((name) => this.#datasets.has(name));
    const record = { sequence: ++this.#lastSequence, renames, withSnapshots };
    this.#renames.push(record);
    this.#unsavedRenames.push({ name: objectName(RENAME_FOLDER, record.sequence), record });
    this.#arrange();
  }

  saveRenames(): Promise<void> {
    return this.#saving.run(async () => {
      for (const { name, record } of [...this.#unsavedRenames]) {
        await createOwnObject(this.#store, name, [encodeCheckedJson(record)]);
        this.#unsavedRenames.shift();
      }
    });
  }

  async #loadFolder<T extends { sequence: number }>(
    folder: string,
    decode: (bytes: Buffer) => T,
    into: T[],
  ): Promise<void> {
    for await (const { name } of this.#store.list(folder)) {
      const sequence = /\/(\d+)-[0-9a-f]+$/.exec(name)?.[1];
      if (sequence === undefined) continue;
      this.#lastSequence = Math.max(this.#lastSequence, Number(sequence));
      try {
        const bytes = await this.#store.read(name);
        // A daemon may have forgotten it since the listing.
        if (bytes === undefined) continue;
        const record = decode(bytes);
        into.push(record);
        this.#objectNames.set(record, name);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.damage.push(`${name}: ${error.message}`);
      }
    }
    into.sort((first, second) => first.sequence - second.sequence);
  }

  #pinName(record: SnapshotRecord): string {
    return PIN_FOLDER + (this.#objectNames.get(record) ?? '').slice(SNAPSHOT_FOLDER.length);
  }

  #arrange(): void {
    this.#datasets = new Map();
    for (const record of this.#records) this.#place(record);
  }

  #place(record: SnapshotRecord): Snapshot {
    let dataset = record.dataset;
    for (const { sequence, renames } of this.#renames) {
      if (sequence > record.sequence) dataset = renames.find(([from]) => from === dataset)?.[1] ?? dataset;
    }
    const history = this.#datasets.get(dataset) ?? new Map<string, Snapshot>();
    const snapshot = { dataset, name: freeName(history, record.name), record };
    this.#datasets.set(dataset, history.set(snapshot.name, snapshot));
    this.#byRecord.set(record, snapshot);
    return snapshot;
  }
}
