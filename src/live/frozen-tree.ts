import { frozenReader, type IndexReader } from '../index/buffered-index.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import { DamageError, defined } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import { decodeEntryIno } from './entry-table.js';
import { decodeInode, type Inode } from './inode.js';

const ENTRIES_PER_BATCH = 256;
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
    for (const batch of this.entriesOf(directory)) {
      for (const { inode } of batch) {
        if (inode.directory) yield* this.filesBelow(inode);
        else if (inode.content) yield inode;
      }
    }
  }

  *#entriesByName(directory: Inode): Generator<FrozenEntry[]> {
    let after = '';
    // Going by the count also shows an index that has lost entries.
    for (let left = defined(directory.directory).entryCount; left > 0;) {
      const entries = this.#view.scan(PREFIX.entriesOf(directory.ino), after, Math.min(left, ENTRIES_PER_BATCH));
      if (entries.length === 0) throw new DamageError(`the index lacks entries of directory ${directory.ino}`);
      const inos = entries.map(([, value]) => decodeEntryIno(value));
      const rows = this.#rows.getMany(PREFIX.inodes, inos.map(numberKey));
      yield inos.map((ino, position) => {
        const row = rows[position];
        if (row === undefined) throw new DamageError(`the index lacks inode ${ino}`);
        return { name: defined(entries[position])[0] as RawName, inode: decodeInode(ino, row, this.#rows) };
      });
      after = defined(entries.at(-1))[0];
      left -= entries.length;
    }
  }

  close(): Promise<void> {
    return this.#view.close();
  }
}
