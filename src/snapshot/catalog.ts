import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { findOtherHost } from '../store/host-folders.js';
import { createOwnObject, MARKER, namesIn, type ObjectStore } from '../store/object-store.js';
import { forEachInParallel, ignore, SerialQueue, settleAll, withTimeout } from '../util/async.js';
import { encodeCheckedJson } from '../util/checksum.js';
import { DamageError, defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { addToHistory, freeName, type History, type Snapshot } from './history.js';
import { isGood } from './outcome.js';
import { RENEW_AFTER_CHANGES, type BundledRecords, type RecordBundles } from './record-bundles.js';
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
export const RECORD_FOLDERS = [SNAPSHOT_FOLDER, RENAME_FOLDER];
const PIN_FOLDER = 'pins';
const LATEST = 'latest' as RawName;

const READ_TOGETHER = 32;
/** Browsing shows other hosts' snapshots this late at most, and waits no longer than that for a store that is down. */
const FRESH_FOR_MS = 2000;

export type NewSnapshot = Omit<SnapshotRecord, 'sequence' | 'name' | 'host'> & { readonly name?: string };

function objectName(folder: string, sequence: number): string {
  return `${folder}/${String(sequence).padStart(10, '0')}-${randomBytes(8).toString('hex')}`;
}

interface CatalogEvents {
  /** Another host has forgotten a snapshot, or it has got another record. */
  vanished: [snapshot: Snapshot];
  /** This process has removed one. */
  removed: [record: SnapshotRecord];
  /** This process has made a record or a pin. Without bytes, one has gone. */
  object: [name: string, bytes?: Buffer];
}

/** Knows every snapshot in the store. */
export class Catalog {
  /** This host's id, if others may write to the store too. */
  readonly host: string | undefined;
  readonly events = new EventEmitter<CatalogEvents>();
  readonly #store: ObjectStore;
  readonly #bundles: RecordBundles | undefined;
  /** By the names of their objects. */
  readonly #records = new Map<string, SnapshotRecord>();
  readonly #renames = new Map<string, RenameRecord>();
  readonly #damage = new Map<string, string>();
  /** The records that have come from a bundle alone. */
  readonly #unconfirmed = new Set<string>();
  readonly #unsavedRenames = new Set<string>();
  readonly #failedRecords = new Set<string>();
  #pins = new Set<string>();
  readonly #saving = new SerialQueue();
  /** A listing must not be taken for the truth about a record that is being added or removed. */
  readonly #changes = new SerialQueue();
  #datasets = new Map<RawName, Map<string, Snapshot>>();
  #byRecord = new Map<SnapshotRecord, { snapshot: Snapshot; object: string }>();
  #newest: SnapshotRecord | undefined;
  #lastSequence = 0;
  #freshUntilMs = 0;

  private constructor(store: ObjectStore, host: string | undefined, bundles: RecordBundles | undefined) {
    this.#store = store;
    this.#bundles = bundles;
    this.host = host;
  }

  /** With `bundles`, damage to a record's own object goes unseen as long as a bundle has the record. */
  static async load(store: ObjectStore, host?: string, bundles?: RecordBundles): Promise<Catalog> {
    const catalog = new Catalog(store, host, bundles);
    await catalog.#loadAll(bundles?.read());
    return catalog;
  }

  /** One line for each record that could not be read. */
  get damage(): string[] {
    return [...this.#damage].map(([name, why]) => `${name}: ${why}`);
  }

  get datasets(): ReadonlyMap<RawName, History> {
    return this.#datasets;
  }

  get newest(): SnapshotRecord | undefined {
    return this.#newest;
  }

  /** Oldest first. */
  get renames(): RenameRecord[] {
    return [...this.#renames.values()].sort((first, second) => first.sequence - second.sequence);
  }

  /** Undefined once it is forgotten. */
  snapshotOf(record: SnapshotRecord): Snapshot | undefined {
    return this.#byRecord.get(record)?.snapshot;
  }

  /** For a reader beside the daemon, which may have forgotten it since this catalog was loaded. */
  async isStillStored(record: SnapshotRecord): Promise<boolean> {
    const object = this.#byRecord.get(record)?.object;
    return object !== undefined && (await this.#store.has(object));
  }

  /** By dataset, then oldest first. */
  all(): Snapshot[] {
    return [...this.#datasets.keys()].sort().flatMap((dataset) => this.historyOf(dataset));
  }

  isOwn(record: SnapshotRecord): boolean {
    return record.host === this.host;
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

  /** This host's records, and the pins, by name, with the means to write each again. */
  objects(): Map<string, () => Buffer> {
    const objects = this.#ownRecords();
    for (const pin of this.#pins) objects.set(`${PIN_FOLDER}/${pin}`, () => Buffer.concat(MARKER));
    for (const [object, record] of this.#renames) {
      if (!this.#unsavedRenames.has(object)) objects.set(object, () => encodeCheckedJson(record));
    }
    return objects;
  }

  /** Whether another host may be why a record or pin has left the store. None forgets a pinned snapshot. */
  async mayOthersHaveRemoved(object: string): Promise<boolean> {
    const [folder, name = ''] = object.split('/');
    const record = this.#records.get(object);
    const isSafe = folder === SNAPSHOT_FOLDER && this.#pins.has(name) && (record === undefined || this.isOwn(record));
    return !isSafe && this.#hasOtherHosts();
  }

  isDamaged(object: string): boolean {
    return this.#damage.has(object);
  }

  /** Takes up an object that the store should have, whether or not it can be written there again. */
  adopt(object: string, bytes: Buffer): void {
    const [folder, name = ''] = object.split('/');
    if (folder === SNAPSHOT_FOLDER) this.#records.set(object, decodeSnapshotRecord(bytes));
    else if (folder === RENAME_FOLDER) this.#renames.set(object, decodeRenameRecord(bytes));
    else this.#pins.add(name);
    if (folder === RENAME_FOLDER) this.#unsavedRenames.add(object);
    this.#lastSequence = Math.max(this.#lastSequence, Number.parseInt(name, 10) || 0);
    this.#arrange();
  }

  /** Learns what other hosts have done. */
  async refresh(): Promise<void> {
    if (this.host !== undefined) await this.#changes.run(() => this.#loadSnapshots());
  }

  /** Also learns of records that have come back. One that has gone stays, unless another host may have forgotten it. */
  reload(): Promise<void> {
    return this.#changes.run(() => this.#loadAll());
  }

  /** Learns what was done elsewhere while the store was away. Where hosts share a store, `refresh` sees to that. */
  async catchUp(what: 'pins' | 'all'): Promise<void> {
    if (this.host === undefined) await this.#changes.run(() => (what === 'pins' ? this.#loadPins() : this.#loadAll()));
  }

  /** For browsing. It never fails, and is undefined if there is nothing to wait for. */
  refreshIfStale(): Promise<void> | undefined {
    if (this.host === undefined || performance.now() < this.#freshUntilMs) return undefined;
    this.#freshUntilMs = Infinity;
    const refreshing = this.refresh().finally(() => (this.#freshUntilMs = performance.now() + FRESH_FOR_MS));
    return withTimeout(refreshing, FRESH_FOR_MS).catch(ignore);
  }

  /** Everything that the snapshot refers to must be durable already. */
  add(snapshot: NewSnapshot): Promise<Snapshot> {
    const wanted = snapshot.name ?? datedName(new Date(snapshot.time));
    const name = freeName(this.#datasets.get(snapshot.dataset), wanted, snapshot.outcome);
    const record = { ...snapshot, sequence: ++this.#lastSequence, name, host: this.host };
    const object = objectName(SNAPSHOT_FOLDER, record.sequence);
    return this.#changes.run(async () => {
      try {
        await this.saveRenames();
        await createOwnObject(this.#store, object, [encodeSnapshotRecord(record)]);
      } catch (error) {
        // The record may be there all the same, and nobody would know to keep its data.
        this.#failedRecords.add(object);
        await this.removeFailedRecords().catch(ignore);
        throw error;
      }
      this.#records.set(object, record);
      this.events.emit('object', object, encodeSnapshotRecord(record));
      const placed = this.#place(object, record, this.renames);
      // The next commit tries again.
      await this.#bundles?.renewIfDue(this.#ownRecords()).catch(ignore);
      return placed;
    });
  }

  /** Gives a snapshot another record in one step. Its old tree is then as good as forgotten. */
  replace(old: SnapshotRecord, record: SnapshotRecord): Promise<void> {
    return this.#changes.run(async () => {
      const { object } = defined(this.#byRecord.get(old));
      await this.#bundles?.empty();
      try {
        await this.#store.replace(object, [encodeSnapshotRecord(record)]);
      } catch (error) {
        // Nobody knows which tree must be kept, until it has been read again.
        this.#records.delete(object);
        this.#damage.set(object, 'it was being replaced');
        throw error;
      }
      this.#takeReplacement(old, record);
    });
  }

  /** Reads this host's records themselves. No room may be freed on the word of a bundle. */
  confirmRecords(): Promise<void> {
    return this.#changes.run(() =>
      forEachInParallel([...this.#unconfirmed], READ_TOGETHER, async (object) => {
        const known = this.#records.get(object);
        const bytes = known && this.isOwn(known) ? await this.#store.read(object) : undefined;
        const stored = bytes && decodeSnapshotRecord(bytes);
        if (known && stored && !encodeSnapshotRecord(stored).equals(encodeSnapshotRecord(known))) {
          await this.#bundles?.empty();
          this.#takeReplacement(known, stored);
        }
        this.#unconfirmed.delete(object);
      }),
    );
  }

  /** Those of commits that failed. No room may be freed until this has succeeded. */
  async removeFailedRecords(): Promise<void> {
    for (const object of this.#failedRecords) {
      await this.#store.remove([object]);
      this.#failedRecords.delete(object);
    }
  }

  remove(record: SnapshotRecord): Promise<void> {
    return this.#changes.run(async () => {
      const object = this.#byRecord.get(record)?.object;
      if (object === undefined) return;
      await this.#store.remove([object]);
      this.events.emit('object', object);
      const { dataset, name } = defined(this.snapshotOf(record));
      this.#records.delete(object);
      this.#byRecord.delete(record);
      this.#datasets.get(dataset)?.delete(name);
      if (this.#datasets.get(dataset)?.size === 0) this.#datasets.delete(dataset);
      this.events.emit('removed', record);
      if (record === this.#newest) this.#newest = [...this.#byRecord.keys()].at(-1);
    });
  }

  isPinned(record: SnapshotRecord): boolean {
    return this.#pins.has(this.#pinOf(record));
  }

  setPinned(record: SnapshotRecord, isPinned: boolean): Promise<void> {
    return this.#changes.run(async () => {
      const pin = this.#pinOf(record);
      await (isPinned
        ? this.#store.create(`${PIN_FOLDER}/${pin}`, MARKER)
        : this.#store.remove([`${PIN_FOLDER}/${pin}`]));
      if (isPinned) this.#pins.add(pin);
      else this.#pins.delete(pin);
      this.events.emit('object', `${PIN_FOLDER}/${pin}`, isPinned ? MARKER[0] : undefined);
    });
  }

  /** Takes effect at once, and lasts after `saveRenames`. Renaming onto a name with snapshots joins the histories. */
  rename(renames: RenameRecord['renames']): void {
    const withSnapshots = [...new Set(renames.flat())].filter((name) => this.#datasets.has(name));
    const object = objectName(RENAME_FOLDER, ++this.#lastSequence);
    this.#renames.set(object, { sequence: this.#lastSequence, renames, withSnapshots });
    this.#unsavedRenames.add(object);
    this.events.emit('object', object, encodeCheckedJson(this.#renames.get(object)));
    this.#arrange();
  }

  saveRenames(): Promise<void> {
    return this.#saving.run(async () => {
      for (const object of this.#unsavedRenames) {
        await createOwnObject(this.#store, object, [encodeCheckedJson(this.#renames.get(object))]);
        this.#unsavedRenames.delete(object);
      }
    });
  }

  #takeReplacement(old: SnapshotRecord, record: SnapshotRecord): void {
    const { snapshot, object } = defined(this.#byRecord.get(old));
    this.#records.set(object, record);
    this.#arrange();
    this.events.emit('object', object, encodeSnapshotRecord(record));
    this.events.emit('removed', old);
    this.events.emit('vanished', snapshot);
  }

  #ownRecords(): Map<string, () => Buffer> {
    const own = [...this.#records].filter(([, record]) => this.isOwn(record));
    return new Map(own.map(([object, record]) => [object, () => encodeSnapshotRecord(record)]));
  }

  #loadAll(bundled?: Promise<BundledRecords>): Promise<void> {
    return this.#loadSnapshots(bundled, this.#loadFolder(RENAME_FOLDER, decodeRenameRecord, this.#renames));
  }

  /** The folders are read side by side, as each may cost a round trip. */
  async #loadSnapshots(bundled?: Promise<BundledRecords>, beside?: Promise<unknown>): Promise<void> {
    const listing = this.#loadFolder(SNAPSHOT_FOLDER, decodeSnapshotRecord, this.#records, bundled);
    await settleAll([listing, this.#loadPins(), beside, bundled]);
    const listed = await listing;

    for (const { snapshot, object } of this.#byRecord.values()) {
      if (listed.has(object) || !(await this.mayOthersHaveRemoved(object))) continue;
      // Its data is about to be freed, so one listing is not enough to go by.
      if (await this.#store.has(object)) continue;
      if (this.#records.delete(object)) this.events.emit('vanished', snapshot);
      this.events.emit('object', object);
      this.#byRecord.delete(snapshot.record);
    }
    this.#arrange();
  }

  async #loadPins(): Promise<void> {
    const pins = new Set(await namesIn(this.#store, PIN_FOLDER));
    for (const pin of this.#pins) {
      if (pins.has(pin)) continue;
      if (await this.#hasOtherHosts()) this.events.emit('object', `${PIN_FOLDER}/${pin}`);
      else pins.add(pin);
    }
    this.#pins = pins;
  }

  async #hasOtherHosts(): Promise<boolean> {
    return this.host !== undefined && (await findOtherHost(this.#store, this.host)) !== undefined;
  }

  /** Reads the records that `into` lacks, and returns the names of all. */
  async #loadFolder<T>(
    folder: string,
    decode: (bytes: Buffer) => T,
    into: Map<string, T>,
    bundled?: Promise<BundledRecords>,
  ): Promise<Set<string>> {
    const names = (await namesIn(this.#store, folder)).filter((name) => /^\d+-[0-9a-f]+$/.test(name));
    for (const name of names) this.#lastSequence = Math.max(this.#lastSequence, Number.parseInt(name, 10));
    const objects = new Set(names.map((name) => `${folder}/${name}`));
    const unknown = [...objects].filter((object) => !into.has(object) && !this.#failedRecords.has(object));
    // The newest are in no bundle yet, and need not wait for one.
    const newest = new Set(unknown.sort().reverse().slice(0, RENEW_AFTER_CHANGES));
    await forEachInParallel(unknown, READ_TOGETHER, async (object) => {
      try {
        const copy = newest.has(object) ? undefined : (await bundled)?.get(object);
        if (copy) this.#unconfirmed.add(object);
        const bytes = copy ?? (await this.#store.read(object));
        // Another process may have forgotten it since the listing.
        if (bytes) into.set(object, decode(bytes));
        this.#damage.delete(object);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.#damage.set(object, error.message);
      }
    });
    return objects;
  }

  #pinOf(record: SnapshotRecord): string {
    return this.#byRecord.get(record)?.object.slice(SNAPSHOT_FOLDER.length + 1) ?? '';
  }

  #arrange(): void {
    this.#datasets = new Map();
    this.#byRecord = new Map();
    this.#newest = undefined;
    const { renames } = this;
    for (const object of [...this.#records.keys()].sort())
      this.#place(object, defined(this.#records.get(object)), renames);
  }

  #place(object: string, record: SnapshotRecord, renameRecords: readonly RenameRecord[]): Snapshot {
    let dataset = record.dataset;
    for (const { sequence, renames } of renameRecords) {
      if (sequence > record.sequence) dataset = renames.find(([from]) => from === dataset)?.[1] ?? dataset;
    }
    const history = this.#datasets.get(dataset) ?? new Map<string, Snapshot>();
    const snapshot = { dataset, name: freeName(history, record.name, record.outcome), record };
    addToHistory(history, snapshot);
    this.#datasets.set(dataset, history);
    this.#byRecord.set(record, { snapshot, object });
    this.#newest = record;
    return snapshot;
  }
}
