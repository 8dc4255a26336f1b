import { readdir, readFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { toBuffer, unpackChanges } from '../../dist/index/database.js';
import { boundsOf } from '../../dist/store/object-store.js';

export function systemError(code) {
  return Object.assign(new Error(`${code}: injected`), { code });
}

/**
 * A store's `FileSystem`, on a disk in memory that knows what has been synced.
 * `onStep` is called before each one that changes anything, and may return an error code for it.
 */
export class FaultyDisk {
  onStep = () => undefined;
  /** By path: `{ isFolder }`, or `{ bytes, synced }`. */
  #nodes = new Map();
  /** The names as the last sync of each folder left them. */
  #durable = new Map();

  /** A copy of a real folder. */
  static async of(root) {
    const disk = new FaultyDisk();
    disk.#nodes.set(root, { isFolder: true });
    for (const entry of await readdir(root, { recursive: true, withFileTypes: true })) {
      const path = join(entry.parentPath, entry.name);
      const bytes = entry.isFile() && (await readFile(path));
      disk.#nodes.set(path, bytes ? { bytes, synced: true } : { isFolder: true });
    }
    disk.#durable = new Map(disk.#nodes);
    return disk;
  }

  /** After a power cut now. Each change that is not synced lasts with the odds `kept`, and its bytes may be torn. */
  afterPowerCut(random, kept) {
    const disk = new FaultyDisk();
    const paths = [...new Set([...this.#nodes.keys(), ...this.#durable.keys()])].sort();
    for (const path of paths) {
      const node = (random() < kept ? this.#nodes : this.#durable).get(path);
      if (node === undefined || (path !== paths[0] && !disk.#nodes.has(dirname(path)))) continue;
      const isTorn = node.bytes && !node.synced;
      disk.#nodes.set(
        path,
        isTorn ? { bytes: node.bytes.subarray(0, random() * node.bytes.length), synced: true } : { ...node },
      );
    }
    disk.#durable = new Map(disk.#nodes);
    return disk;
  }

  /** Leaves the folder empty, as a new disk is. */
  wipe(folder) {
    for (const nodes of [this.#nodes, this.#durable]) {
      for (const path of nodes.keys()) if (path.startsWith(`${folder}/`)) nodes.delete(path);
    }
  }

  /** A disk with only those of this one's folders that `keeps` wants, and no file. */
  skeleton(keeps) {
    const disk = new FaultyDisk();
    disk.#nodes = new Map([...this.#nodes].filter(([path, { isFolder }]) => isFolder && keeps(path)));
    return disk;
  }

  get paths() {
    return [...this.#nodes.keys()];
  }

  async mkdir(path) {
    if (this.#nodes.has(path)) throw systemError('EEXIST');
    this.#add(path, { isFolder: true });
  }

  async readdir(folder, { withFileTypes = false } = {}) {
    this.#find(folder);
    const entries = [...this.#nodes]
      .filter(([path]) => dirname(path) === folder)
      .map(([path, { isFolder = false }]) => ({
        name: basename(path),
        isDirectory: () => isFolder,
        isSymbolicLink: () => false,
      }));
    return withFileTypes ? entries : entries.map(({ name }) => name);
  }

  async stat(path) {
    const { isFolder = false, bytes } = this.#find(path);
    return { size: bytes?.length ?? 0, isDirectory: () => isFolder };
  }

  async rename(from, to) {
    this.#add(to, this.#find(from));
    this.#nodes.delete(from);
  }

  async unlink(path) {
    this.#find(path);
    this.#step();
    this.#nodes.delete(path);
  }

  async rm(path) {
    if (this.#nodes.has(path)) await this.unlink(path);
  }

  async read(path, range) {
    const { bytes } = this.#find(path);
    return Buffer.from(range ? bytes.subarray(...boundsOf(range, bytes.length)) : bytes);
  }

  /** Three steps, as on a real disk, and others may come between them. A write that fails leaves half. */
  async writeNew(path, parts) {
    const [bytes, node] = [Buffer.concat(parts), { bytes: Buffer.alloc(0), synced: false }];
    await this.#add(path, node);
    const failure = bytes.length > 0 && this.onStep();
    await (node.bytes = failure ? bytes.subarray(0, bytes.length >> 1) : bytes);
    if (failure) throw systemError(failure);
    this.#step();
    node.synced = true;
  }

  async syncFolder(folder) {
    this.#find(folder);
    this.#step();
    for (const path of this.#durable.keys()) if (dirname(path) === folder) this.#durable.delete(path);
    for (const [path, child] of this.#nodes) if (dirname(path) === folder) this.#durable.set(path, child);
  }

  #add(path, node) {
    this.#find(dirname(path));
    this.#step();
    this.#nodes.set(path, node);
  }

  #find(path) {
    if (!this.#nodes.has(path)) throw systemError('ENOENT');
    return this.#nodes.get(path);
  }

  #step() {
    const code = this.onStep();
    if (code) throw systemError(code);
  }
}

/** An index whose writes are atomic and durable, as RocksDB's synced batches are. The model tests use the real one. */
export class MemoryDatabase {
  onStep = () => undefined;

  constructor(rows = new Map()) {
    this.rows = rows;
  }

  getMany = (keys) => keys.map((key) => this.rows.get(key));
  getManyAsync = async (keys) => this.getMany(keys);
  freeze = () => new MemoryDatabase(this.rows);
  close = async () => {};

  scan(prefix, after, limit) {
    const keys = [...this.rows.keys()].filter((key) => key.startsWith(prefix) && key > prefix + after).sort();
    return keys.slice(0, limit).map((key) => [key.slice(prefix.length), this.rows.get(key)]);
  }

  async write(changes, packed = []) {
    const code = this.onStep();
    if (code) throw systemError(code);
    const rows = new Map(this.rows);
    for (const [key, value] of [...changes, ...packed.flatMap((rows) => [...unpackChanges(rows)])]) {
      if (value === undefined) rows.delete(key);
      else rows.set(key, Buffer.from(toBuffer(value)));
    }
    this.rows = rows;
  }
}
