import { randomBytes } from 'node:crypto';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { SerialQueue } from '../support/async.js';
import { encodeCheckedJson } from '../support/checksum.js';
import { DamageError } from '../support/errors.js';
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
  #lastSequence = 0;
  #recordsInFlight = 0;

  private constructor(store: ObjectStore) {
    this.#store = store;
  }

  static async load(store: ObjectStore): Promise<Catalog> {
    const catalog = new Catalog(store);
    await catalog.#loadFolder(SNAPSHOT_FOLDER, decodeSnapshotRecord, catalog.#records);
    await catalog.#loadFolder(RENAME_FOLDER, decodeRenameRecord, catalog.#renames);
    catalog.#arrange();
    return catalog;
  }

  get datasets(): ReadonlyMap<RawName, History> {
    return this.#datasets;
  }

  get newest(): SnapshotRecord | undefined {
    return this.#records.at(-1);
  }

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
    this.#recordsInFlight++;
    try {
      await this.saveRenames();
      await createOwnObject(this.#store, objectName(SNAPSHOT_FOLDER, record.sequence), [encodeSnapshotRecord(record)]);
    } finally {
      this.#recordsInFlight--;
    }
    this.#records.push(record);
    return this.#place(record);
  }

  /** Takes effect at once, and lasts after `saveRenames`. Renaming onto a name with snapshots joins the histories. */
  rename(renames: RenameRecord['renames']): void {
    if (this.#recordsInFlight === 0 && !renames.some(([from]) => this.#datasets.has(from))) return;
    const record = { sequence: ++this.#lastSequence, renames };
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
        into.push(decode((await this.#store.read(name)) ?? Buffer.alloc(0)));
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.damage.push(`${name}: ${error.message}`);
      }
    }
    into.sort((first, second) => first.sequence - second.sequence);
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
