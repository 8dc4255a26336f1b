import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { findOtherHost } from '../store/host-folders.js';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { ignore, SerialQueue, settleAll, withTimeout } from '../util/async.js';
import { encodeCheckedJson } from '../util/checksum.js';
import { defined, unlessUnreadable } from '../util/errors.js';
import { Histories, type ReadonlyHistories } from './histories.js';
import { freeName, type Snapshot } from './history.js';
import { Pins } from './pins.js';
import type { BundledRecords, RecordBundles } from './record-bundles.js';
import { RecordLoader, type RecordFolder } from './record-loader.js';
import {
  datedName,
  decodeRenameRecord,
  decodeSnapshotRecord,
  encodeSnapshotRecord,
  treeKeyOf,
  type RenameRecord,
  type SnapshotRecord,
} from './snapshot-record.js';

const SNAPSHOT_FOLDER = 'snapshots';
const RENAME_FOLDER = 'renames';
export const RECORD_FOLDERS = [SNAPSHOT_FOLDER, RENAME_FOLDER];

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

/** Keeps the records in the store and those in memory in step. Ask its `histories` about the snapshots. */
export class Catalog {
  /** This host's id, if others may write to the store too. */
  readonly host: string | undefined;
  readonly events = new EventEmitter<CatalogEvents>();
  readonly #store: ObjectStore;
  readonly #loader: RecordLoader;
  readonly #bundles: RecordBundles | undefined;
  /** By the names of their objects. */
  readonly #records = new Map<string, SnapshotRecord>();
  readonly #renames = new Map<string, RenameRecord>();
  readonly #unsavedRenames = new Set<string>();
  readonly #pins: Pins;
  readonly #saving = new SerialQueue();
  /** A listing must not be taken for the truth about a record that is being added or removed. */
  readonly #changes = new SerialQueue();
  readonly #histories: Histories;
  #lastSequence = 0;
  #freshUntilMs = 0;

  private constructor(store: ObjectStore, host: string | undefined, bundles: RecordBundles | undefined) {
    this.#store = store;
    this.#loader = new RecordLoader(store);
    this.#bundles = bundles;
    this.#pins = new Pins(store, (object, bytes) => this.events.emit('object', object, bytes));
    this.#histories = new Histories(host);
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
    return [...this.#loader.damage].map(([name, why]) => `${name}: ${why}`);
  }

  get histories(): ReadonlyHistories {
    return this.#histories;
  }

  /** Oldest first. */
  get renames(): RenameRecord[] {
    return [...this.#renames.values()].sort((first, second) => first.sequence - second.sequence);
  }

  /** For a reader beside the daemon, which may have forgotten or replaced it since this catalog was loaded. */
  async isStillStored(record: SnapshotRecord): Promise<boolean> {
    const object = this.#histories.placements.get(record)?.object;
    const isSame = (bytes?: Buffer): boolean => !!bytes && treeKeyOf(decodeSnapshotRecord(bytes)) === treeKeyOf(record);
    // Damage to the record's object does not take its data away.
    return object !== undefined && ((await unlessUnreadable(this.#store.read(object).then(isSame))) ?? true);
  }

  /** This host's records, and the pins, by name, with the means to write each again. */
  objects(): Map<string, () => Buffer> {
    const objects = new Map([...this.#ownRecords(), ...this.#pins.objects()]);
    for (const [object, record] of this.#renames) {
      if (!this.#unsavedRenames.has(object)) objects.set(object, () => encodeCheckedJson(record));
    }
    return objects;
  }

  /** Whether another host may be why a record or pin has left the store. None forgets a pinned snapshot. */
  async mayOthersHaveRemoved(object: string): Promise<boolean> {
    const [folder, name = ''] = object.split('/');
    const record = this.#records.get(object);
    const isSafe =
      folder === SNAPSHOT_FOLDER && this.#pins.has(name) && (record === undefined || this.#histories.isOwn(record));
    return !isSafe && this.#hasOtherHosts();
  }

  isDamaged(object: string): boolean {
    return this.#loader.damage.has(object);
  }

  /** Takes up an object that the store should have, whether or not it can be written there again. */
  adopt(object: string, bytes: Buffer): void {
    const [folder, name = ''] = object.split('/');
    if (folder === SNAPSHOT_FOLDER) this.#records.set(object, decodeSnapshotRecord(bytes));
    else if (folder === RENAME_FOLDER) this.#renames.set(object, decodeRenameRecord(bytes));
    else this.#pins.adopt(name);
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
    const name = freeName(this.#histories.datasets.get(snapshot.dataset), wanted, snapshot.outcome);
    const record = { ...snapshot, sequence: ++this.#lastSequence, name, host: this.host };
    const object = objectName(SNAPSHOT_FOLDER, record.sequence);
    return this.#changes.run(async () => {
      try {
        await this.saveRenames();
        await createOwnObject(this.#store, object, [encodeSnapshotRecord(record)]);
      } catch (error) {
        // The record may be there all the same, and nobody would know to keep its data.
        this.#loader.noteFailed(object);
        await this.removeFailedRecords().catch(ignore);
        throw error;
      }
      this.#records.set(object, record);
      this.events.emit('object', object, encodeSnapshotRecord(record));
      const placed = this.#histories.place(object, record, this.renames);
      // The next commit tries again.
      await this.#bundles?.renewIfDue(this.#ownRecords()).catch(ignore);
      return placed;
    });
  }

  /** Gives a snapshot another record in one step. Its old tree is then as good as forgotten. */
  replace(old: SnapshotRecord, record: SnapshotRecord): Promise<void> {
    return this.#changes.run(async () => {
      const { object } = defined(this.#histories.placements.get(old));
      await this.#bundles?.empty();
      try {
        await this.#store.replace(object, [encodeSnapshotRecord(record)]);
      } catch (error) {
        // Nobody knows which tree must be kept, until it has been read again.
        this.#records.delete(object);
        this.#loader.damage.set(object, 'it was being replaced');
        throw error;
      }
      this.#takeReplacement(old, record);
    });
  }

  /** Reads this host's records themselves. No room may be freed on the word of a bundle. */
  confirmRecords(): Promise<void> {
    return this.#changes.run(() =>
      this.#loader.confirm(async (object) => {
        const known = this.#records.get(object);
        const bytes = known && this.#histories.isOwn(known) ? await this.#store.read(object) : undefined;
        const stored = bytes && decodeSnapshotRecord(bytes);
        if (known && stored && !encodeSnapshotRecord(stored).equals(encodeSnapshotRecord(known))) {
          await this.#bundles?.empty();
          this.#takeReplacement(known, stored);
        }
      }),
    );
  }

  /** Those of commits that failed. No room may be freed until this has succeeded. */
  removeFailedRecords(): Promise<void> {
    return this.#loader.removeFailed();
  }

  remove(record: SnapshotRecord): Promise<void> {
    return this.#changes.run(async () => {
      const object = this.#histories.placements.get(record)?.object;
      if (object === undefined) return;
      await this.#store.remove([object]);
      this.events.emit('object', object);
      this.#records.delete(object);
      this.#histories.remove(defined(this.#histories.snapshotOf(record)));
      this.events.emit('removed', record);
    });
  }

  isPinned(record: SnapshotRecord): boolean {
    return this.#pins.has(this.#pinOf(record));
  }

  setPinned(record: SnapshotRecord, isPinned: boolean): Promise<void> {
    return this.#changes.run(() => this.#pins.set(this.#pinOf(record), isPinned));
  }

  /** Takes effect at once, and lasts after `saveRenames`. Renaming onto a name with snapshots joins the histories. */
  rename(renames: RenameRecord['renames']): void {
    const withSnapshots = [...new Set(renames.flat())].filter((name) => this.#histories.datasets.has(name));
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
    const { snapshot, object } = defined(this.#histories.placements.get(old));
    this.#records.set(object, record);
    this.#arrange();
    this.events.emit('object', object, encodeSnapshotRecord(record));
    this.events.emit('removed', old);
    this.events.emit('vanished', snapshot);
  }

  #ownRecords(): Map<string, () => Buffer> {
    const own = [...this.#records].filter(([, record]) => this.#histories.isOwn(record));
    return new Map(own.map(([object, record]) => [object, () => encodeSnapshotRecord(record)]));
  }

  #loadAll(bundled?: Promise<BundledRecords>): Promise<void> {
    return this.#loadSnapshots(
      bundled,
      this.#loadFolder(RENAME_FOLDER, { decode: decodeRenameRecord, records: this.#renames }),
    );
  }

  /** The folders are read side by side, as each may cost a round trip. */
  async #loadSnapshots(bundled?: Promise<BundledRecords>, beside?: Promise<unknown>): Promise<void> {
    const listing = this.#loadFolder(
      SNAPSHOT_FOLDER,
      { decode: decodeSnapshotRecord, records: this.#records },
      bundled,
    );
    await settleAll([listing, this.#loadPins(), beside, bundled]);
    const listed = await listing;

    for (const { snapshot, object } of this.#histories.placements.values()) {
      if (listed.has(object) || !(await this.mayOthersHaveRemoved(object))) continue;
      // Its data is about to be freed, so one listing is not enough to go by.
      if (await this.#store.has(object)) continue;
      if (this.#records.delete(object)) this.events.emit('vanished', snapshot);
      this.events.emit('object', object);
      this.#histories.unplace(snapshot.record);
    }
    this.#arrange();
  }

  #loadPins(): Promise<void> {
    return this.#pins.load(() => this.#hasOtherHosts());
  }

  async #hasOtherHosts(): Promise<boolean> {
    return this.host !== undefined && (await findOtherHost(this.#store, this.host)) !== undefined;
  }

  /** Reads the records that are not known yet, and returns the names of all. */
  async #loadFolder<Item>(
    name: string,
    folder: RecordFolder<Item>,
    bundled?: Promise<BundledRecords>,
  ): Promise<Set<string>> {
    const objects = await this.#loader.list(name);
    for (const object of objects)
      this.#lastSequence = Math.max(this.#lastSequence, Number.parseInt(object.slice(name.length + 1), 10));
    await this.#loader.load(folder, objects, bundled);
    return new Set(objects);
  }

  #pinOf(record: SnapshotRecord): string {
    return this.#histories.placements.get(record)?.object.slice(SNAPSHOT_FOLDER.length + 1) ?? '';
  }

  #arrange(): void {
    this.#histories.placeAnew(this.#records, this.renames);
  }
}
