import type { BufferedIndex } from '../index/buffered-index.js';
import { PREFIX } from '../index/keys.js';
import { isDirectory, type Metadata } from '../snapshot/metadata.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { DamageError, defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { EntryTable } from './entry-table.js';
import { InodeTable } from './inode-table.js';
import { Inode, ROOT_INO } from './inode.js';

/** The dataset of the files that lie directly in the root. */
export const ROOT_DATASET = '_root' as RawName;

/** A top-level folder that the mount does not show. It is committed to that dataset, beside the live folder. */
export function hiddenNameFor(dataset: RawName): RawName {
  return `/${dataset}` as RawName;
}

export function isHiddenName(name: RawName): boolean {
  return name.startsWith('/');
}

export function datasetOfRootName(name: RawName): RawName {
  return isHiddenName(name) ? (name.slice(1) as RawName) : name;
}

const COUNTERS_KEY = 'counters';

interface Counters {
  readonly nextIno: number;
  readonly epoch: number;
}

/** The live folders: their structure, and which parts changed since each commit. POSIX's rules are the vfs's job. */
export class LiveTree {
  readonly inodes: InodeTable;
  readonly entries: EntryTable;
  readonly #index: BufferedIndex;
  #nextIno: number;
  #epoch: number;
  #savedCounters: string | undefined;

  constructor(index: BufferedIndex, newRoot: Metadata) {
    this.#index = index;
    this.inodes = new InodeTable(index);
    this.entries = new EntryTable(index);
    this.#savedCounters = index.get(PREFIX.settings, COUNTERS_KEY)?.toString();
    const counters = this.#savedCounters ? (JSON.parse(this.#savedCounters) as Counters) : undefined;
    this.#nextIno = counters?.nextIno ?? ROOT_INO + 1;
    this.#epoch = counters?.epoch ?? 1;
    if (counters === undefined) {
      const root = new Inode(ROOT_INO, ROOT_INO, newRoot, index);
      root.parents = [ROOT_INO];
      defined(root.directory).datasetName = ROOT_DATASET;
      this.inodes.markDirty(root);
    }
    this.inodes.dropOrphans();
  }

  get root(): Inode {
    return this.inode(ROOT_INO);
  }

  get nextIno(): number {
    return this.#nextIno;
  }

  /** An inode that the tree refers to. */
  inode(ino: number): Inode {
    const inode = this.inodes.find(ino);
    if (inode === undefined) throw new DamageError(`the index lacks inode ${ino}`);
    return inode;
  }

  child(directory: Inode, name: RawName): Inode | undefined {
    const ino = this.entries.find(directory, name);
    const child = ino === undefined ? undefined : this.inode(ino);
    if (child) child.lastName = name;
    return child;
  }

  /** The folder of a dataset, if it has one. */
  datasetFolder(name: RawName): Inode | undefined {
    const folder = name === ROOT_DATASET ? this.root : this.child(this.root, name);
    return folder?.directory && folder;
  }

  /** The datasets that have changed since their last commit. */
  changedDatasets(): number[] {
    const shown = [...this.entries.all(this.root)].filter(([name]) => !isHiddenName(name));
    const candidates = [ROOT_INO, ...shown.map(([, ino]) => ino)];
    return candidates.filter((ino) => this.hasChanged(ino));
  }

  hasChanged(dataset: number): boolean {
    const folder = this.inodes.find(dataset);
    if (!folder?.directory || folder.isUnlinked) return false;
    return folder.changedEpoch > (folder.directory.committed?.epoch ?? 0);
  }

  /** Makes an inode without a name. It lasts only if it is linked or opened at once. */
  allocate(parent: Inode, metadata: Metadata): Inode {
    const ino = this.#nextIno++;
    const startsDataset = parent.ino === ROOT_INO && isDirectory(metadata.mode);
    return new Inode(ino, startsDataset ? ino : parent.dataset, metadata, this.#index);
  }

  /** Makes an inode and its first name. The name must be free. */
  create(parent: Inode, name: RawName, metadata: Metadata): Inode {
    const inode = this.allocate(parent, metadata);
    this.link(parent, name, inode);
    return inode;
  }

  /** The name must be free. */
  link(parent: Inode, name: RawName, inode: Inode): void {
    this.entries.put(parent, name, inode.ino);
    // Most inodes get one name, and a literal is much cheaper than `concat`.
    inode.parents = inode.isUnlinked ? [parent.ino] : inode.parents.concat(parent.ino);
    inode.lastName = name;
    if (inode.directory && inode.ino === inode.dataset) inode.directory.datasetName = datasetOfRootName(name);
    this.#recount(parent, inode, 1);
  }

  unlink(parent: Inode, name: RawName, inode: Inode): void {
    this.entries.delete(parent, name);
    inode.parents = inode.parents.toSpliced(inode.parents.lastIndexOf(parent.ino), 1);
    this.#recount(parent, inode, -1);
  }

  /** Records a change that the next snapshot must show. */
  markChanged(changed: Inode): void {
    const waiting = [changed];
    this.inodes.markDirty(changed);
    for (let inode = waiting.pop(); inode; inode = waiting.pop()) {
      // Whatever is marked in this epoch has its ancestors marked already.
      if (inode.changedEpoch === this.#epoch) continue;
      inode.changedEpoch = this.#epoch;
      this.inodes.markDirty(inode);
      if (inode.ino === inode.dataset) continue;
      for (const parent of inode.parents) waiting.push(this.inode(parent));
    }
  }

  countNewBytes(dataset: number, bytes: number): void {
    const folder = bytes === 0 ? undefined : this.inodes.find(dataset);
    if (folder?.directory === undefined) return;
    folder.directory.newBytes += bytes;
    this.inodes.markDirty(folder);
  }

  /** Lets later commits reuse a directory's listing, until it changes after that epoch. */
  noteCommitted(ino: number, epoch: number, listing: Listing): void {
    const folder = this.inodes.find(ino);
    if (folder?.directory === undefined) return;
    folder.directory.committed = { epoch, listing };
    this.inodes.markDirty(folder);
  }

  /** Whether its dataset counts as changed stays as it is. */
  forgetCommitted(ino: number): void {
    const folder = this.inodes.find(ino);
    if (folder?.directory?.committed === undefined) return;
    if (ino === folder.dataset && !this.hasChanged(ino)) folder.changedEpoch = 0;
    folder.directory.committed = undefined;
    this.inodes.markDirty(folder);
  }

  /** For a dataset that equals its newest snapshot. Its next commit still visits every directory. */
  markUnchanged(dataset: number): void {
    const folder = this.inode(dataset);
    folder.changedEpoch = 0;
    this.inodes.markDirty(folder);
  }

  get epoch(): number {
    return this.#epoch;
  }

  skipPastEpoch(epoch: number): void {
    this.#epoch = Math.max(this.#epoch, epoch + 1);
  }

  /** Returns the epoch that has ended. */
  endEpoch(): number {
    return this.#epoch++;
  }

  /** Puts all that has changed into the index's buffer. */
  save(): void {
    this.entries.saveDirty();
    this.inodes.saveDirty();
    const counters = JSON.stringify({ nextIno: this.#nextIno, epoch: this.#epoch } satisfies Counters);
    if (counters !== this.#savedCounters) this.#index.put(PREFIX.settings, COUNTERS_KEY, Buffer.from(counters));
    this.#savedCounters = counters;
  }

  #recount(parent: Inode, child: Inode, change: 1 | -1): void {
    const directory = defined(parent.directory);
    directory.entryCount += change;
    if (child.directory) directory.subdirectories += change;
    // A top-level folder is no part of the root's own dataset.
    if (parent.dataset === child.dataset) this.markChanged(parent);
    else this.inodes.markDirty(parent);
    // A directory's listing does not depend on its name. A file's other names show its link count.
    if (child.directory && child.changedEpoch > 0) this.inodes.markDirty(child);
    else this.markChanged(child);
  }
}
