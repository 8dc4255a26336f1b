import { hash } from 'node:crypto';
import { namesIn, type ObjectStore } from '../store/object-store.js';
import { originKey, type Origin } from './snapshot-record.js';

const FOLDER = 'forgotten';

function makerOf({ repository }: Origin): string {
  return `${hash('sha256', repository).slice(0, 24)}/`;
}

function nameOf(origin: Origin): string {
  return makerOf(origin) + hash('sha256', originKey(origin)).slice(0, 24);
}

/** Call it before a copied snapshot is forgotten. The object is empty, so that it fits on a full disk. */
export function setTombstone(store: ObjectStore, origin: Origin): Promise<void> {
  return store.replace(`${FOLDER}/${nameOf(origin)}`, []);
}

/** The copied snapshots that a repository has forgotten. One that is merely lost has none, and is copied again. */
export class Tombstones {
  readonly #store: ObjectStore;
  readonly #names: ReadonlySet<string>;

  private constructor(store: ObjectStore, names: readonly string[]) {
    this.#store = store;
    this.#names = new Set(names);
  }

  static async load(store: ObjectStore): Promise<Tombstones> {
    return new Tombstones(store, await namesIn(store, FOLDER));
  }

  has(origin: Origin): boolean {
    return this.#names.has(nameOf(origin));
  }

  /** Among those from the same repositories as `offered`, it keeps only the tombstones of `absent`. */
  prune(offered: readonly Origin[], absent: readonly Origin[]): Promise<void> {
    const [makers, kept] = [[...new Set(offered.map(makerOf))], new Set(absent.map(nameOf))];
    const unneeded = [...this.#names].filter(
      (name) => !kept.has(name) && makers.some((maker) => name.startsWith(maker)),
    );
    return this.#store.remove(unneeded.map((name) => `${FOLDER}/${name}`));
  }
}
