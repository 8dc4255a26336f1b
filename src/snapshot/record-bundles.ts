import { namesIn, type ObjectStore } from '../store/object-store.js';
import { forEachInParallel } from '../util/async.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { unlessDamaged, unlessUnreadable } from '../util/errors.js';
import { appendTo } from '../util/maps.js';

const BUNDLE_FOLDER = 'record-bundles';
const READ_TOGETHER = 16;
/** Fewer records than this take one round trip anyway. */
export const RENEW_AFTER_CHANGES = 8;

/** Encoded records, by the names of their objects. */
export type BundledRecords = ReadonlyMap<string, Buffer>;

function decodeBundle(bytes: Buffer): [string, Buffer][] {
  const bundled = decodeCheckedJson(bytes) as Record<string, string>;
  return Object.entries(bundled).map(([object, text]) => [object, Buffer.from(text)]);
}

/**
 * Each host's snapshot records once more, in one object, which spares a distant store a request for each. The
 * listing of the records still says which exist, so a bundle may be old, damaged or missing.
 */
export class RecordBundles {
  readonly #store: ObjectStore;
  readonly #host: string;
  /** The objects in this host's bundle. */
  #bundled = new Set<string>();
  #lastTried = 0;

  constructor(store: ObjectStore, host: string) {
    this.#store = store;
    this.#host = host;
  }

  async read(): Promise<BundledRecords> {
    const records = new Map<string, Buffer>();
    await forEachInParallel([...(await this.#list())], READ_TOGETHER, async ([host, numbers]) => {
      const bytes = await unlessUnreadable(this.#store.read(`${BUNDLE_FOLDER}/${host}-${Math.max(...numbers)}`));
      const bundle = (bytes && unlessDamaged(() => decodeBundle(bytes))) ?? [];
      for (const [object, record] of bundle) records.set(object, record);
      if (host === this.#host) this.#bundled = new Set(bundle.map(([object]) => object));
    });
    return records;
  }

  /** `own` has all of this host's records, with the means to encode each. */
  async renewIfDue(own: ReadonlyMap<string, () => Buffer>): Promise<void> {
    const keptCount = [...own.keys()].filter((object) => this.#bundled.has(object)).length;
    if (own.size + this.#bundled.size - 2 * keptCount < RENEW_AFTER_CHANGES) return;
    await this.#write(new Map([...own].map(([object, encode]) => [object, encode()])));
  }

  /** It must succeed before one of this host's records is replaced. */
  empty(): Promise<void> {
    return this.#write(new Map());
  }

  /** Only a host's highest number counts, so an earlier write that arrives late does no harm. */
  async #write(records: BundledRecords): Promise<void> {
    const older = (await this.#list()).get(this.#host) ?? [];
    const nameOf = (number: number): string => `${BUNDLE_FOLDER}/${this.#host}-${number}`;
    const texts = [...records].map(([object, bytes]) => [object, bytes.toString()]);
    this.#lastTried = Math.max(this.#lastTried, ...older) + 1;
    await this.#store.replace(nameOf(this.#lastTried), [encodeCheckedJson(Object.fromEntries(texts))]);
    this.#bundled = new Set(records.keys());
    await this.#store.remove(older.map(nameOf));
  }

  /** The numbers of each host's bundles. */
  async #list(): Promise<Map<string, number[]>> {
    const bundles = new Map<string, number[]>();
    for (const name of await namesIn(this.#store, BUNDLE_FOLDER)) {
      const [, host, number] = /^(\w+)-(\d+)$/.exec(name) ?? [];
      if (host) appendTo(bundles, host, Number(number));
    }
    return bundles;
  }
}
