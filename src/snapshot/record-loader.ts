import { namesIn, type ObjectStore } from '../store/object-store.js';
import { forEachInParallel } from '../util/async.js';
import { DamageError } from '../util/errors.js';
import { RENEW_AFTER_CHANGES, type BundledRecords } from './record-bundles.js';

const READ_TOGETHER = 32;

export interface RecordFolder<Item> {
  readonly decode: (bytes: Buffer) => Item;
  /** By the names of their objects. */
  readonly records: Map<string, Item>;
}

/** Brings records from the store or from bundles, and knows which of them are in doubt. */
export class RecordLoader {
  /** Why each of these objects cannot be used. */
  readonly damage = new Map<string, string>();
  readonly #store: ObjectStore;
  /** The records that have come from a bundle alone. */
  readonly #unconfirmed = new Set<string>();
  /** Those of commits that failed, which may be in the store all the same. */
  readonly #failed = new Set<string>();

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  /** The names of a folder's objects. */
  async list(folder: string): Promise<string[]> {
    const names = await namesIn(this.#store, folder);
    return names.filter((name) => /^\d+-[0-9a-f]+$/.test(name)).map((name) => `${folder}/${name}`);
  }

  /** Reads those of the objects that the folder lacks. */
  async load<Item>(
    { decode, records }: RecordFolder<Item>,
    objects: readonly string[],
    bundled?: Promise<BundledRecords>,
  ): Promise<void> {
    const unknown = objects.filter((object) => !records.has(object) && !this.#failed.has(object));
    // The newest are in no bundle yet, and need not wait for one.
    const newest = new Set(unknown.sort().reverse().slice(0, RENEW_AFTER_CHANGES));
    await forEachInParallel(unknown, READ_TOGETHER, async (object) => {
      try {
        const copy = newest.has(object) ? undefined : (await bundled)?.get(object);
        if (copy) this.#unconfirmed.add(object);
        const bytes = copy ?? (await this.#store.read(object));
        // Another process may have forgotten it since the listing.
        if (bytes) records.set(object, decode(bytes));
        this.damage.delete(object);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.damage.set(object, error.message);
      }
    });
  }

  /** Has each record that came from a bundle compared with its own object, until that has succeeded once. */
  confirm(compare: (object: string) => Promise<void>): Promise<void> {
    return forEachInParallel([...this.#unconfirmed], READ_TOGETHER, async (object) => {
      await compare(object);
      this.#unconfirmed.delete(object);
    });
  }

  noteFailed(object: string): void {
    this.#failed.add(object);
  }

  async removeFailed(): Promise<void> {
    for (const object of this.#failed) {
      await this.#store.remove([object]);
      this.#failed.delete(object);
    }
  }
}
