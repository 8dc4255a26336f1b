import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { commit } from '../../dist/backup/commit.js';
import { initRepository } from '../../dist/repository/init.js';
import { openEngine } from '../../dist/repository/open-engine.js';
import { PosixError } from '../../dist/util/errors.js';
import { ROOT_NODE } from '../../dist/vfs/types.js';
import { Vfs } from '../../dist/vfs/vfs.js';
import { KIB, MIB } from '../support/data.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';

const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;
const CALLER = { uid: 0, gid: 0, pid: 1 };
const DATASET = 'data';

/** One dataset, driven through the vfs by path. It does only the part that the kernel would: finding nodes. */
export class VfsFolder {
  #repository;
  #threads;
  #engine;
  #vfs;

  static async create(repository, threads) {
    const folder = new VfsFolder();
    folder.#repository = repository;
    folder.#threads = threads;
    await initRepository(repository, { containerBytes: 256 * KIB }, QUIET_LOG);
    await folder.#open();
    folder.#vfs.names.create(CALLER, { directory: ROOT_NODE, name: DATASET }, { mode: S_IFDIR | 0o755, umask: 0 });
    return folder;
  }

  mkdir = (path) => this.#create(path, { mode: S_IFDIR | 0o777 });
  symlink = (path) => this.#create(path, { mode: S_IFLNK | 0o777, target: 'nowhere' });
  rmdir = (path) => this.#vfs.names.remove(CALLER, this.#place(path), true);
  unlink = (path) => this.#vfs.names.remove(CALLER, this.#place(path), false);
  chmod = (path, mode) => this.#vfs.attributeChanges.set(CALLER, this.#node(path), { mode });
  truncate = (path, size) => this.#vfs.attributeChanges.set(CALLER, this.#node(path), { size });
  link = (from, to) => this.#vfs.names.link(CALLER, this.#node(from), this.#place(to));

  sync = () => this.#vfs.sync(ROOT_NODE);
  close = () => this.#engine.close();

  rename(from, to) {
    const places = [this.#place(from), this.#place(to)];
    // The kernel refuses a move onto an ancestor before it asks the file system.
    if (from.startsWith(`${to}/`) && this.#node(from)) throw new PosixError('ENOTEMPTY');
    this.#vfs.names.rename(CALLER, ...places, 'replace');
  }

  write(path, offset, bytes) {
    return this.#withOpen(path, (node) => this.#vfs.files.write(CALLER, node, offset, bytes));
  }

  punch(path, offset, length) {
    this.#vfs.files.allocate(CALLER, this.#node(path), offset, length, { zero: true, keepSize: true });
  }

  copy(from, fromOffset, to, toOffset, length) {
    const source = this.#node(from);
    // Opening the real source for reading is what fails on a folder.
    if ((this.#vfs.attributes(source).mode & S_IFMT) === S_IFDIR) throw new PosixError('EISDIR');
    return this.#withOpen(to, (node) =>
      this.#vfs.copy(CALLER, { node: source, offset: fromOffset }, { node, offset: toOffset }, length),
    );
  }

  async commit() {
    return (await commit(this.#engine.parts, this.#node('.'), { reason: 'manual' })).name;
  }

  async reopen({ withoutIndex }) {
    await this.close();
    if (withoutIndex) await rm(join(this.#repository, 'index'), { recursive: true });
    await this.#open();
  }

  describe() {
    return this.#describe(this.#node('.'), '.', {});
  }

  async describeSnapshot(name) {
    let node = ROOT_NODE;
    for (const step of ['snapshots', DATASET, name]) ({ node } = await this.#vfs.lookup(node, step));
    return this.#describe(node, '.', {});
  }

  async #open() {
    this.#engine = await openEngine(this.#repository, surroundings(this.#threads), { cacheBytes: MIB });
    this.#vfs = new Vfs(this.#engine.parts);
  }

  #node(path) {
    let node = ROOT_NODE;
    for (const name of posix.join(DATASET, path).split('/')) {
      node = this.#vfs.lookup(node, name)?.node;
      if (node === undefined) throw new PosixError('ENOENT');
    }
    return node;
  }

  #place(path) {
    const directory = this.#node(posix.dirname(path));
    if ((this.#vfs.attributes(directory).mode & S_IFMT) !== S_IFDIR) throw new PosixError('ENOTDIR');
    return { directory, name: posix.basename(path) };
  }

  #create(path, file) {
    return this.#vfs.names.create(CALLER, this.#place(path), { ...file, umask: 0o022 });
  }

  async #withOpen(path, change) {
    const { directory, name } = this.#place(path);
    const { node } = this.#vfs.lookup(directory, name) ?? this.#create(path, { mode: S_IFREG | 0o644 });
    this.#vfs.open(node, true);
    try {
      await change(node);
      await this.#vfs.backPressure();
    } finally {
      this.#vfs.release(node, true);
    }
  }

  async #describe(directory, path, entries) {
    const stream = await this.#vfs.openDirectory(directory);
    for (let batch = [...(await stream(2))]; batch.length > 0; batch = [...(await stream(batch.at(-1).next))]) {
      for (const { name, attributes } of batch) {
        const { mode, nlink, node, size } = attributes;
        const entry = (entries[posix.join(path, name)] = { mode });
        if ((mode & S_IFMT) === S_IFDIR) await this.#describe(node, posix.join(path, name), entries);
        if ((mode & S_IFMT) === S_IFREG) Object.assign(entry, { nlink, sha256: await this.#digest(node, size) });
      }
    }
    return entries;
  }

  async #digest(node, size) {
    const digest = createHash('sha256');
    for (let offset = 0; offset < size; offset += MIB) {
      const parts = this.#vfs.read(node, offset, MIB);
      for (const part of parts instanceof Promise ? await parts : parts) digest.update(part);
    }
    return digest.digest('hex');
  }
}
