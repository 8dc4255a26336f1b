import { join } from 'node:path';
import { decodeCheckedJson, encodeCheckedJson } from '../../util/checksum.js';
import { errorCode, isOutOfSpace, unlessDamaged } from '../../util/errors.js';
import type { FileSystem } from '../file-system.js';
import { FolderStore } from '../folder-store.js';
import { MeteredStore } from '../metered-store.js';
import { numbersIn, README_NAME, type ByteRange, type StoredObject } from '../object-store.js';
import { presenceOf } from '../presence.js';
import { isSoundFile } from './disk-file.js';

export const LABEL_OBJECTS = ['label', 'label.copy'];
/** Empty files that count the times when something was removed or replaced. */
export const CHANGES_FOLDER = 'changes';
/** In the store's folder. Listings leave it out. */
export const DISK_LOCK = '.lock';
const PROBE_OBJECT = `${CHANGES_FOLDER}/probe`;
const PROBE_ATTEMPTS = 3;
/** These say nothing about the disk. */
const PROCESS_ERRORS = ['EMFILE', 'ENFILE', 'ENOMEM'];

/** Says which array a disk belongs to, and where. */
export interface Label {
  readonly repository: string;
  readonly parity: number;
  /** The ids of the array's disks, by slot. */
  readonly roster: readonly string[];
  /** Goes up each time a disk is replaced. The roster of the highest one holds. */
  readonly generation: number;
  readonly slot: number;
  /** Not in the roster while the disk is being filled as a replacement. */
  readonly id: string;
}

/** What one disk has of an object. */
export type Copy =
  | { readonly state: 'sound'; readonly file: Buffer }
  | { readonly state: 'damaged'; readonly file?: Buffer }
  | { readonly state: 'missing'; readonly file?: undefined };

/** One folder of an array. Its objects lie one level down, so that none is ever written into a bare mount point. */
export class Disk {
  readonly path: string;
  readonly store: MeteredStore;
  slot = -1;
  /** What its label must say. Any other disk in its place counts as away. */
  id: string | undefined;
  readonly #files: FileSystem;
  readonly #folder: FolderStore;
  /** The same folder, for the labels themselves. */
  readonly #labels: FolderStore;

  constructor(path: string, files: FileSystem) {
    this.path = path;
    this.#files = files;
    this.#labels = new FolderStore(join(path, 'store'), files);
    const assertPresent = (): Promise<void> =>
      presenceOf(this.#labels, { place: path, names: LABEL_OBJECTS, id: this.id })();
    this.#folder = new FolderStore(join(path, 'store'), files, assertPresent);
    this.store = new MeteredStore(this.#folder);
  }

  async readLabel(): Promise<Label | undefined> {
    for (const name of LABEL_OBJECTS) {
      const bytes = await this.#unlessFailing(() => this.#labels.read(name));
      const label = bytes && unlessDamaged(() => decodeCheckedJson(bytes) as Label);
      if (label) return label;
    }
    return undefined;
  }

  /** Whether both copies of the label are what they should be. */
  async hasLabel(label: Label): Promise<boolean> {
    const copies = await Promise.all(LABEL_OBJECTS.map((name) => this.#unlessFailing(() => this.#labels.read(name))));
    return copies.every((bytes) => bytes?.equals(encodeCheckedJson(label)));
  }

  async writeLabel(label: Label): Promise<void> {
    this.id = label.id;
    await this.#labels.makeRoot();
    for (const name of LABEL_OBJECTS) await this.#labels.replace(name, [encodeCheckedJson(label)]);
  }

  /** For a disk that is in the array already. If it has gone meanwhile, nothing is written in its place. */
  async renewLabel(label: Label): Promise<void> {
    for (const name of LABEL_OBJECTS) await this.#folder.replace(name, [encodeCheckedJson(label)]);
  }

  /** Whether the folder is there, and holds nothing but what a crash before its first label may have left. */
  async isBlank(): Promise<boolean> {
    const names = await this.#unlessFailing(() => this.#files.readdir(this.path));
    if (!names?.every((name) => ['lost+found', 'store', README_NAME].includes(name))) return false;
    return (
      !names.includes('store') ||
      (await this.#files.readdir(join(this.path, 'store'))).every((name) => name === 'tmp' || name === DISK_LOCK)
    );
  }

  /** Lowest first. There are two while the count is being raised. */
  async changeCounts(): Promise<number[]> {
    return (await this.#unlessFailing(() => numbersIn(this.#folder, CHANGES_FOLDER))) ?? [];
  }

  /** A disk that is only full does. */
  async takesWrites(): Promise<boolean> {
    for (let attempt = 0; attempt < PROBE_ATTEMPTS; attempt++) {
      if (await this.#folder.replace(PROBE_OBJECT, []).then(() => true, isOutOfSpace)) return true;
    }
    return false;
  }

  /** Undefined if the disk fails twice. */
  async listing(folder: string): Promise<StoredObject[] | undefined> {
    const list = async (): Promise<StoredObject[]> => {
      const objects: StoredObject[] = [];
      for await (const object of this.#folder.list(folder)) objects.push(object);
      return objects;
    };
    return (await this.#unlessFailing(list)) ?? this.#unlessFailing(list);
  }

  /** For a disk that has fallen behind. What it has may have been removed or changed on the others. */
  async clear(): Promise<void> {
    const names = ((await this.listing('')) ?? []).map(({ name }) => name);
    await this.#folder.remove(names.filter((name) => !LABEL_OBJECTS.includes(name)));
  }

  async repeatFailedSyncs(): Promise<void> {
    for (const store of [this.#labels, this.#folder]) await store.repeatFailedSyncs();
  }

  discardUnfinished(): Promise<void> {
    return this.#folder.discardUnfinished();
  }

  async readCopy(name: string): Promise<Copy> {
    const copy = await this.#unlessFailing(async (): Promise<Copy> => {
      const file = await this.store.read(name);
      return file ? { state: isSoundFile(name, file) ? 'sound' : 'damaged', file } : { state: 'missing' };
    });
    return copy ?? { state: 'damaged' };
  }

  /** Unverified. Undefined if the file is missing or cannot be read. */
  readPart(name: string, range: ByteRange): Promise<Buffer | undefined> {
    return this.#unlessFailing(() => this.store.read(name, range));
  }

  async has(name: string): Promise<boolean> {
    return (await this.#unlessFailing(() => this.store.has(name))) ?? false;
  }

  /** Disks fail in many ways, and the array makes up for all alike. */
  async #unlessFailing<T>(attempt: () => Promise<T>): Promise<T | undefined> {
    try {
      return await attempt();
    } catch (error) {
      if (PROCESS_ERRORS.includes(errorCode(error) ?? '')) throw error;
      return undefined;
    }
  }
}
