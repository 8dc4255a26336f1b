import { fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import { originKey, type Origin } from '../snapshot/snapshot-record.js';
import { MARKER, namesIn, type ObjectStore } from '../store/object-store.js';

const FOLDER = 'received';

function hiddenName(text: string, key: ChunkKey): string {
  return Buffer.from(fingerprintOf(Buffer.from(text), key), 'latin1').toString('hex', 0, 12);
}

/** Which snapshots a repository has ever received. One with a receipt and no record has been forgotten there. */
export class Receipts {
  readonly #store: ObjectStore;
  readonly #key: ChunkKey;
  readonly #folder: string;
  /** Those from this lender, and those from all. */
  readonly #own = new Set<string>();
  readonly #all = new Set<string>();

  private constructor(store: ObjectStore, key: ChunkKey, lenderId: string) {
    this.#store = store;
    this.#key = key;
    this.#folder = `${FOLDER}/${hiddenName(lenderId, key)}`;
  }

  static async load(store: ObjectStore, key: ChunkKey, lenderId: string): Promise<Receipts> {
    const receipts = new Receipts(store, key, lenderId);
    for (const name of await namesIn(store, FOLDER)) {
      const [lender, receipt = ''] = name.split('/');
      receipts.#all.add(receipt);
      if (`${FOLDER}/${lender}` === receipts.#folder) receipts.#own.add(receipt);
    }
    return receipts;
  }

  has(origin: Origin): boolean {
    return this.#all.has(this.#nameOf(origin));
  }

  async add(origin: Origin): Promise<void> {
    const name = this.#nameOf(origin);
    if (!this.#own.has(name)) await this.#store.replace(`${this.#folder}/${name}`, MARKER);
    this.#own.add(name);
  }

  /** Drops those of the snapshots that the lender no longer has. */
  keepOnly(origins: readonly Origin[]): Promise<void> {
    const kept = new Set(origins.map((origin) => this.#nameOf(origin)));
    return this.#store.remove(
      [...this.#own].filter((name) => !kept.has(name)).map((name) => `${this.#folder}/${name}`),
    );
  }

  #nameOf(origin: Origin): string {
    return hiddenName(originKey(origin), this.#key);
  }
}
