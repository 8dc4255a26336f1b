import { constants } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { ROOT_INO, type Inode } from '../../live/inode.js';
import { datasetOfRootName, type LiveTree } from '../../live/live-tree.js';
import type { OutsideCache } from '../../live/outside-cache.js';
import { isSameTime, NO_XATTRS, timestampOf, type Metadata } from '../../snapshot/metadata.js';
import { TimeSlice } from '../../util/async.js';
import { defined, UserError } from '../../util/errors.js';
import { nameToText, NO_NAME, splitNames, type RawName } from '../../util/raw-name.js';
import { makeRoom } from '../fill.js';
import type { BackupParts } from '../parts.js';

export type MirrorParts = Pick<BackupParts, 'checkpointer' | 'clock' | 'gate' | 'tree'>;

export interface MirrorListener {
  /** A path has led to a folder, or through it. */
  onFolder(ino: number): unknown;
  /** Something is about to lose its name to something of another type. */
  onDisplaced(ino: number): unknown;
}

function isSameButAtime(first: Metadata, second: Metadata): boolean {
  return (
    (['mode', 'uid', 'gid'] as const).every((field) => first[field] === second[field]) &&
    isSameTime(first.mtime, second.mtime) &&
    (first.xattrs.size + second.xattrs.size === 0 || isDeepStrictEqual(first.xattrs, second.xattrs))
  );
}

/**
 * A top-level folder that is being changed by paths, to equal a source. The mount may change it too, so no inode is
 * kept across a wait. A file is never changed in place: a new one takes its name.
 */
export class Mirror {
  hasChanged = false;
  /** Undefined until it has been needed. */
  topIno: number | undefined;

  readonly #parts: MirrorParts;
  readonly #tree: LiveTree;
  readonly #rootName: RawName;
  readonly #cache: OutsideCache;
  readonly #slice = new TimeSlice();
  #listener: MirrorListener | undefined;
  #last: { readonly path: RawName; readonly ino: number } | undefined;

  constructor(parts: MirrorParts, rootName: RawName, cache: OutsideCache) {
    this.#parts = parts;
    this.#tree = parts.tree;
    this.#rootName = rootName;
    this.#cache = cache;
  }

  /** It is made when it is first needed. */
  get top(): Inode {
    const { root } = this.#tree;
    const found = this.#tree.child(root, this.#rootName);
    if (this.topIno === undefined ? found && !found.directory : found?.ino !== this.topIno) {
      const name = nameToText(datasetOfRootName(this.#rootName));
      if (this.topIno === undefined)
        throw new UserError('EXISTS', `"${name}" is a file at the top of the volume`, 'choose another dataset');
      throw new UserError('FAILED', `the live folder "${name}" was moved or removed during the backup`, 'run it again');
    }
    const top = found ?? this.#makeFolder(root, this.#rootName);
    this.topIno = top.ino;
    return top;
  }

  startTree(listener: MirrorListener | undefined): void {
    this.#listener = listener;
    this.#last = undefined;
  }

  /** It follows no symlink. */
  find(path: RawName): Inode | undefined {
    let inode = this.#tree.datasetFolder(this.#rootName);
    for (const name of splitNames(path)) inode = inode?.directory && this.#tree.child(inode, name);
    return inode;
  }

  /** Makes the folders that are missing, in the place of whatever else has their names. */
  folderAt(path: RawName): Inode {
    const last = this.#last?.path === path ? this.#tree.inodes.find(this.#last.ino) : undefined;
    if (last?.isUnlinked === false) return last;
    let folder = this.top;
    for (const name of splitNames(path)) {
      const child = this.#tree.child(folder, name);
      folder = child?.directory ? child : this.#makeFolder(folder, name);
      this.#listener?.onFolder(folder.ino);
    }
    this.#last = { path, ino: folder.ino };
    return folder;
  }

  /** Listing a folder may change its atime, which alone is no reason to store it again. */
  setMetadata(folder: Inode, metadata: Metadata): void {
    if (isSameButAtime(folder, metadata)) return;
    folder.setMetadata(metadata);
    folder.ctime = timestampOf(this.#parts.clock.now());
    this.#tree.markChanged(folder);
    this.#cache.outdateAttributes(folder.ino);
    this.hasChanged = true;
  }

  /** Gives an inode a name, in one step with the removal of what had it. */
  link(folder: Inode, name: RawName, inode: Inode): void {
    const old = this.#tree.child(folder, name);
    if (old?.ino === inode.ino) return;
    if (old && (old.directory ?? inode.directory)) this.#listener?.onDisplaced(old.ino);
    const hasOtherNames = !inode.isUnlinked;
    // As dirty inodes they stay in memory, however much is removed.
    this.#tree.inodes.markDirty(folder);
    this.#tree.inodes.markDirty(inode);
    if (old) this.removeAtOnce(folder.ino, name);
    this.#tree.link(folder, name, inode);
    this.#cache.outdateName(folder.ino, name);
    if (hasOtherNames) this.#cache.outdateAttributes(inode.ino);
    this.hasChanged = true;
  }

  /** With all below it. */
  async remove(folder: number, name: RawName): Promise<void> {
    for (const steps = this.#removalSteps(folder, name); !steps.next().done;) await this.pause();
  }

  removeAtOnce(folder: number, name: RawName): void {
    for (const steps = this.#removalSteps(folder, name); !steps.next().done;);
  }

  /** Lets the mount and the checkpoints have their turn. */
  async pause(): Promise<void> {
    await this.#slice.yieldIfSpent();
    await this.#cache.backPressure();
    await makeRoom(this.#parts);
  }

  /** From the inside out, so that the tree is whole after each step. */
  *#removalSteps(folder: number, name: RawName): Generator<void> {
    const waiting = [{ folder, name }];
    for (let next = waiting.at(-1); next; next = waiting.at(-1)) {
      const parent = this.#tree.inodes.find(next.folder);
      const child = parent && this.#tree.child(parent, next.name);
      if (child?.directory?.entryCount) {
        for (const inner of this.#tree.entries.namesAfter(child, NO_NAME, 1))
          waiting.push({ folder: child.ino, name: inner });
        continue;
      }
      waiting.pop();
      if (child === undefined) continue;
      this.#tree.unlink(defined(parent), next.name, child);
      this.#cache.outdateName(next.folder, next.name);
      this.#cache.outdateAttributes(child.ino);
      this.hasChanged = true;
      yield;
    }
  }

  /** As tar makes one that its archive does not have. */
  #makeFolder(parent: Inode, name: RawName): Inode {
    const now = timestampOf(this.#parts.clock.now());
    const { uid, gid } = this.#tree.inode(ROOT_INO);
    const metadata = { mode: constants.S_IFDIR | 0o755, uid, gid, mtime: now, atime: now, xattrs: NO_XATTRS };
    const folder = this.#tree.allocate(parent, metadata);
    this.link(parent, name, folder);
    return folder;
  }
}
