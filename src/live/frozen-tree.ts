import { frozenReader, type IndexReader } from '../index/buffered-index.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import { DamageError, defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { readEntryPage } from './entry-page.js';
import { decodeInode, type Inode } from './inode.js';

const MAX_KEPT_FOLDERS = 1024;

export interface FrozenEntry {
  readonly name: RawName;
  readonly inode: Inode;
}

/** The live tree as one checkpoint left it. Its inodes are private copies. */
export class FrozenTree {
  /** The epoch that ended at that instant. */
  readonly epoch: number;
  readonly #view: FrozenView;
  readonly #rows: IndexReader;

  constructor(view: FrozenView, epoch: number) {
    this.epoch = epoch;
    this.#view = view;
    this.#rows = frozenReader(view);
  }

  find(ino: number): Inode | undefined {
    const [row] = this.#rows.getMany(PREFIX.inodes, [numberKey(ino)]);
    return row && decodeInode(ino, row, this.#rows);
  }

  /** The entries of a directory that are in its dataset, in read order: the folders after all else. */
  *entriesOf(directory: Inode): Generator<FrozenEntry[]> {
    let folders: FrozenEntry[] | undefined = [];
    const isFolder = ({ inode }: FrozenEntry): boolean =>
      inode.directory !== undefined && inode.dataset === directory.dataset;
    for (const batch of this.#entriesByName(directory)) {
      yield batch.filter(({ inode }) => inode.directory === undefined);
      // Too many to keep are read a second time.
      if (folders && folders.push(...batch.filter(isFolder)) > MAX_KEPT_FOLDERS) folders = undefined;
    }
    for (const batch of folders ? [folders] : this.#entriesByName(directory)) yield batch.filter(isFolder);
  }

  /** Whatever dataset they are in. */
  foldersIn(directory: Inode): Inode[] {
    const folders: Inode[] = [];
    for (const batch of this.#entriesByName(directory))
      folders.push(...batch.map(({ inode }) => inode).filter((inode) => inode.directory));
    return folders;
  }

  *orphans(): Generator<Inode> {
    for (const [key] of scanAll(this.#view, PREFIX.orphans)) yield defined(this.find(keyNumber(key)));
  }

  /** In read order. A file with several names comes once for each. */
  *filesBelow(directory: Inode): Generator<Inode> {
    // A stack, because delegating to a generator for each level would overflow in a deep tree.
    const open = [this.#inodesIn(directory)];
    while (open.length > 0) {
      const { value: inode } = defined(open.at(-1)).next();
      if (inode === undefined) open.pop();
      else if (inode.directory) open.push(this.#inodesIn(inode));
      else if (inode.content) yield inode;
    }
  }

  *#inodesIn(directory: Inode): Generator<Inode, undefined> {
    for (const batch of this.entriesOf(directory)) yield* batch.map(({ inode }) => inode);
  }

  *#entriesByName(directory: Inode): Generator<FrozenEntry[]> {
    const { pages, entryCount } = defined(directory.directory);
    let found = 0;
    for (const { id } of pages) {
      const entries = readEntryPage(this.#rows, directory.ino, id);
      const rows = this.#rows.getMany(
        PREFIX.inodes,
        entries.map(([, ino]) => numberKey(ino)),
      );
      found += entries.length;
      yield entries.map(([name, ino], position) => {
        const row = rows[position];
        if (row === undefined) throw new DamageError(`the index lacks inode ${ino}`);
        return { name, inode: decodeInode(ino, row, this.#rows) };
      });
    }
    if (found !== entryCount) throw new DamageError(`the index lacks entries of directory ${directory.ino}`);
  }

  close(): Promise<void> {
    return this.#view.close();
  }
}
