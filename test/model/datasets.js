import { constants } from 'node:fs';
import { commit } from '../../dist/backup/commit.js';
import { listContainers } from '../../dist/container/container-id.js';
import { newReaders } from '../../dist/read/readers.js';
import { initRepository } from '../../dist/repository/init.js';
import { openEngine } from '../../dist/repository/open-engine.js';
import { ROOT_NODE } from '../../dist/vfs/types.js';
import { Vfs } from '../../dist/vfs/vfs.js';
import { KIB, MIB } from '../support/data.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';

const CALLER = { uid: 0, gid: 0, pid: 1 };
const pick = (items, choice) => items[choice % items.length];

/** Two datasets in a real repository, beside a model of what each live folder and each snapshot must hold. */
export class Datasets {
  #live = { a: new Map(), b: new Map(), c: new Map() };
  #options;
  /** By the sequence number of the record. */
  #snapshots = new Map();
  #openFiles = [];
  #seen;
  #engine;
  #vfs;

  /** `seen` counts what the engine did, so that a test can tell that it reached the hard cases. */
  static async create(repository, seen, init, options) {
    await initRepository(repository, { containerBytes: 128 * KIB, ...init }, QUIET_LOG);
    return Datasets.open(repository, seen, options);
  }

  /** The model knows only what is written from now on. */
  static async open(repository, seen, options) {
    const datasets = new Datasets();
    datasets.#seen = seen;
    datasets.#options = options;
    await datasets.#open(repository);
    for (const set of ['a', 'b']) datasets.#place(set, 'any');
    return datasets;
  }

  get parts() {
    return this.#engine.parts;
  }

  filesOf = (set) => new Map(this.#live[set]);

  sync = () => this.parts.checkpointer.sync();

  close = () => this.#engine.close();

  async write(set, path, bytes) {
    const node = this.#emptyFile(set, path);
    this.#vfs.files.write(CALLER, node, 0, bytes);
    this.#vfs.release(node, true);
    this.#live[set].set(path, bytes);
    await this.parts.absorber.drain();
  }

  remove(set, path) {
    if (this.#live[set].delete(path)) this.#vfs.names.remove(CALLER, this.#place(set, path), false);
  }

  async commit(set, time) {
    const files = new Map(this.#live[set]);
    const { record } = await commit(this.parts, this.#place(set, 'any').directory, { reason: 'manual', time });
    this.#snapshots.set(record.sequence, files);
    this.#seen.rewrittenBytes += record.rewrittenBytes;
    return record;
  }

  async forget(choice) {
    const victim = pick(this.parts.catalog.histories.all(), choice);
    if (victim === undefined) return;
    this.#seen.freedBytes += await this.parts.reclaimer.forget(() => [victim]);
  }

  collect = () => this.parts.reclaimer.collect();

  /** Runs an action when the next pass has frozen the live tree, and has not yet marked anything. */
  duringNextPass(action) {
    const { chunks } = this.parts;
    chunks.settled = () => {
      delete chunks.settled;
      return action();
    };
  }

  /** By reference, out of a snapshot. */
  async copyBack(choice, set, path) {
    const source = await this.#openInSnapshot(choice);
    if (source === undefined) return;
    const node = this.#emptyFile(set, path);
    try {
      await this.#vfs.copy(CALLER, { node: source.node, offset: 0 }, { node, offset: 0 }, MIB);
    } catch (error) {
      // As the kernel does between two scopes.
      if (error.code !== 'EXDEV') throw error;
      this.#vfs.files.write(CALLER, node, 0, source.bytes);
    }
    for (const open of [node, source.node]) this.#vfs.release(open, open === node);
    this.#live[set].set(path, source.bytes);
  }

  /** A file in a snapshot, and a live file that then loses its name. */
  async holdOpen(choice) {
    const inSnapshot = await this.#openInSnapshot(choice);
    if (inSnapshot) this.#openFiles.push(inSnapshot);
    const [path, bytes] = pick([...this.#live.a], choice) ?? [];
    if (path === undefined) return;
    const { node } = this.#vfs.lookup(...Object.values(this.#place('a', path)));
    this.#vfs.open(node, false);
    this.#openFiles.push({ node, bytes });
    this.remove('a', path);
  }

  async letGo() {
    for (const { node } of this.#openFiles.splice(0)) this.#vfs.release(node, false);
    await this.parts.reclaimer.forget(() => []);
  }

  async reopen(whileClosed) {
    const { path } = this.parts;
    await this.close();
    await whileClosed(path);
    await this.#open(path);
  }

  /** Lets a job make so many writes to the store or the index. All later ones are lost, and the process with them. */
  async crashDuring(job, writesLeft) {
    const { checkpointer, index, path, store } = this.parts;
    await checkpointer.sync();
    const running = new Set();
    for (const [owner, method] of [
      ...['create', 'replace', 'remove'].map((name) => [store, name]),
      [index, 'writeSealed'],
    ]) {
      const original = owner[method].bind(owner);
      owner[method] = (...args) => {
        const write = writesLeft-- > 0 ? original(...args) : Promise.reject(new Error('the power is off'));
        running.add(write);
        return write;
      };
    }
    await job().catch((error) => (writesLeft < 0 ? undefined : Promise.reject(error)));
    writesLeft = -1;
    await Promise.allSettled(running);
    await this.#engine.discard();
    await this.#engine.store.close();
    await this.#open(path);
  }

  /** The names of what does not read back. It reads past every cache, which would hide a chunk that is gone. */
  async unreadable() {
    const { catalog, packer, store, tree } = this.parts;
    const unstored = (address) => packer.unstoredFrame(address);
    const { chunks, trees } = newReaders(store, { seekBytes: MIB, cacheBytes: 4 * MIB, unstored });
    const failures = [];
    const check = async (name, wanted, parts) => {
      const pieces = [...(await parts)];
      this.#seen.deltas += pieces.filter(({ run }) => run?.delta).length;
      if (!Buffer.concat(await chunks.copyParts(pieces)).equals(wanted)) failures.push(name);
    };

    for (const [set, files] of Object.entries(this.#live)) {
      for (const [path, bytes] of files) {
        const { directory, name } = this.#place(set, path);
        await check(`${set}/${path}`, bytes, tree.child(tree.inode(directory), name).content.parts(0, Infinity));
      }
    }
    for (const { name, record } of catalog.histories.own()) {
      for (const [path, bytes] of this.#snapshots.get(record.sequence)) {
        let { body } = record.root;
        for (const step of path.split('/')) ({ body } = (await trees.find(body, step)).item);
        await check(`${name}/${path}`, bytes, trees.piecesBetween(body, 0, Infinity));
      }
    }
    for (const { node, bytes } of this.#openFiles) {
      if (!Buffer.concat(await this.#readAfresh(node, chunks)).equals(bytes)) failures.push(`open file ${node}`);
    }
    return failures;
  }

  async containersLeftAfterEmptying() {
    const { catalog, packer, reclaimer, store } = this.parts;
    await this.letGo();
    for (const set of ['a', 'b']) {
      for (const path of [...this.#live[set].keys()]) this.remove(set, path);
      const sub = this.#place(set, 'sub');
      if (this.#vfs.lookup(sub.directory, sub.name)) this.#vfs.names.remove(CALLER, sub, true);
      this.#vfs.names.remove(CALLER, { directory: ROOT_NODE, name: set }, true);
    }
    await packer.storeAll();
    await reclaimer.forget(() => catalog.histories.all());
    await reclaimer.collect();
    return listContainers(store);
  }

  async #open(repository) {
    this.#engine = await openEngine(repository, surroundings(this.#options), { cacheBytes: MIB });
    this.#vfs = new Vfs(this.parts);
    this.#openFiles = [];
  }

  /** The vfs knows what an open file is, and `fresh` reads its pieces. */
  #readAfresh(node, fresh) {
    const { chunks } = this.parts;
    for (const method of ['readParts', 'copyParts']) chunks[method] = fresh.copyParts.bind(fresh);
    return Promise.resolve(this.#vfs.read(node, 0, MIB)).finally(
      () => delete chunks.readParts && delete chunks.copyParts,
    );
  }

  async #openInSnapshot(choice) {
    const snapshot = pick(this.parts.catalog.histories.all(), choice);
    const [path, bytes] = pick([...(this.#snapshots.get(snapshot?.record.sequence) ?? [])], choice) ?? [];
    if (path === undefined) return undefined;
    let node = ROOT_NODE;
    for (const name of ['snapshots', snapshot.dataset, snapshot.name, ...path.split('/')])
      ({ node } = await this.#vfs.lookup(node, name));
    this.#vfs.open(node, false);
    return { node, bytes };
  }

  #findOrMake(place, type) {
    return (
      this.#vfs.lookup(place.directory, place.name) ??
      this.#vfs.names.create(CALLER, place, { mode: type | 0o755, umask: 0 })
    ).node;
  }

  #place(set, path) {
    const names = [set, ...path.split('/')];
    let directory = ROOT_NODE;
    for (const name of names.slice(0, -1)) directory = this.#findOrMake({ directory, name }, constants.S_IFDIR);
    return { directory, name: names.at(-1) };
  }

  #emptyFile(set, path) {
    const node = this.#findOrMake(this.#place(set, path), constants.S_IFREG);
    this.#vfs.open(node, true);
    this.#vfs.attributeChanges.set(CALLER, node, { size: 0 });
    return node;
  }
}
