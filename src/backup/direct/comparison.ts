import { storedRuns } from '../../container/run.js';
import { isRun } from '../../live/extent.js';
import type { FileContent } from '../../live/file-content.js';
import type { Inode } from '../../live/inode.js';
import {
  readInventories,
  writeWanted,
  type Inventory,
  type InventoryEntry,
  type Wanted,
} from '../../send/inventory.js';
import { isDirectory, isRegularFile, isSameTime } from '../../snapshot/metadata.js';
import { ByteWriter, sumOf } from '../../util/bytes.js';
import { defined } from '../../util/errors.js';
import { NO_NAME, splitLastName, type RawName } from '../../util/raw-name.js';
import type { BackupParts } from '../parts.js';
import type { Mirror } from './mirror.js';

const NAMES_PER_STEP = 1024;

export type ComparisonParts = Pick<BackupParts, 'damage' | 'tree'>;

/** A change through the mount gives the live file a ctime of its own, so that it is no longer the source's. */
function isCopyOf(inode: Inode, { ino, ctime, mtime, mode, size }: InventoryEntry): boolean {
  return (
    inode.sourceIno === ino &&
    ino !== 0 &&
    inode.mode === mode &&
    isSameTime(inode.ctime, ctime) &&
    isSameTime(inode.mtime, mtime) &&
    (inode.content?.size ?? size) === size
  );
}

/** Holds a source's inventories against a mirror. */
export class Comparison {
  readonly #parts: ComparisonParts;
  readonly #mirror: Mirror;
  readonly #wantsAll: boolean;

  constructor(parts: ComparisonParts, mirror: Mirror, wantsAll: boolean) {
    this.#wantsAll = wantsAll;
    this.#parts = parts;
    this.#mirror = mirror;
  }

  /** Makes the folders, removes what is not listed, and returns what is wanted. */
  async run(inventories: Buffer): Promise<Buffer> {
    const wanted: Wanted[] = [];
    await this.#mirror.pause();
    for (const inventory of readInventories(inventories)) {
      const { path, metadata } = inventory;
      if (metadata === undefined) {
        const { folder, name } = splitLastName(path);
        await this.#mirror.remove(this.#mirror.folderAt(folder).ino, name);
        continue;
      }
      const folder = this.#mirror.folderAt(path);
      this.#mirror.setMetadata(folder, metadata);
      const { entries, foundCount, inTheWay } = this.#compare(folder, inventory.entries);
      if (entries.length > 0) wanted.push({ path, entries });
      const isAllListed = foundCount === defined(folder.directory).entryCount;
      for (const name of inTheWay) await this.#mirror.remove(folder.ino, name);
      if (!isAllListed) await this.#removeUnlisted(inventory);
    }
    const bytesOf = ({ mode, size, firstPath }: InventoryEntry): number =>
      isRegularFile(mode) && firstPath === NO_NAME ? size : 0;
    const bytes = sumOf(wanted, ({ entries }) => sumOf(entries, bytesOf));
    return writeWanted(new ByteWriter(), bytes, wanted);
  }

  #compare(
    folder: Inode,
    listed: readonly InventoryEntry[],
  ): { entries: InventoryEntry[]; foundCount: number; inTheWay: RawName[] } {
    const { tree } = this.#parts;
    const inos = listed.map(({ name }) => tree.entries.find(folder, name));
    const found = inos.filter((ino) => ino !== undefined);
    const inodes = tree.inodes.peekMany(found).values();
    const entries: InventoryEntry[] = [];
    const inTheWay: RawName[] = [];
    for (const [position, entry] of listed.entries()) {
      const inode = inos[position] === undefined ? undefined : inodes.next().value;
      if (isDirectory(entry.mode)) continue;
      if (inode?.directory) inTheWay.push(entry.name);
      // A later name is always wanted. That reads nothing, and the file of the first may be a new one by then.
      const isKnown = inode && entry.firstPath === NO_NAME && isCopyOf(inode, entry) && !this.#isDamaged(inode.content);
      if (!isKnown || this.#wantsAll) entries.push(entry);
    }
    return { entries, foundCount: found.length, inTheWay };
  }

  #isDamaged(content: FileContent | undefined): boolean {
    const { damage } = this.#parts;
    if (content === undefined || damage.isEmpty) return false;
    for (const { source } of content.extents.between(0, Infinity)) {
      if (isRun(source) && storedRuns(source).some((run) => damage.has(run))) return true;
    }
    return false;
  }

  async #removeUnlisted({ path, after, isLast, entries }: Inventory): Promise<void> {
    const listed = new Set(entries.map(({ name }) => name));
    const last = isLast ? undefined : defined(entries.at(-1)).name;
    for (let from = after; ;) {
      const folder = this.#mirror.folderAt(path);
      const names = this.#parts.tree.entries.namesAfter(folder, from, NAMES_PER_STEP);
      for (const name of names) {
        if (last !== undefined && name > last) return;
        if (!listed.has(name)) await this.#mirror.remove(folder.ino, name);
      }
      if (names.length < NAMES_PER_STEP) return;
      from = defined(names.at(-1));
    }
  }
}
