import { constants } from 'node:fs';
import { ROOT_INO, type Inode } from '../live/inode.js';
import { ROOT_DATASET } from '../live/live-tree.js';
import {
  ACCESS_ACL,
  DEFAULT_ACL,
  fileType,
  isDirectory,
  NO_XATTRS,
  SET_GID,
  type Metadata,
} from '../snapshot/metadata.js';
import { PosixError } from '../util/errors.js';
import { MAX_NAME_BYTES, NO_NAME, type RawName } from '../util/raw-name.js';
import { aclWithPermissions, permissionsOf, saysMoreThanMode } from './acl.js';
import type { LiveContext } from './live-context.js';
import { attributesOf } from './live-view.js';
import { FIRST_SNAPSHOT_NODE } from './snapshot-nodes.js';
import type { Attributes, Caller, NewFile, NodeId, Place, RenameMode } from './types.js';

const MAX_LINKS = 65_000;

/** A name in a live directory, and what it leads to now. */
interface Slot {
  readonly directory: Inode;
  readonly name: RawName;
  readonly child: Inode | undefined;
}

/** The mode and ACLs of a new file: a default ACL on its directory takes the place of the umask. */
function inheritPermissions(parent: Inode, { mode, umask }: NewFile): Pick<Metadata, 'mode' | 'xattrs'> {
  if (fileType(mode) === constants.S_IFLNK) return { mode, xattrs: NO_XATTRS };
  if (isDirectory(mode)) mode |= parent.mode & SET_GID;
  const inherited = parent.xattrs.get(DEFAULT_ACL);
  if (inherited === undefined) return { mode: mode & ~(umask & 0o777), xattrs: NO_XATTRS };

  mode &= ~0o777 | permissionsOf(inherited);
  const xattrs = new Map<RawName, Buffer>();
  if (saysMoreThanMode(inherited)) xattrs.set(ACCESS_ACL, aclWithPermissions(inherited, mode));
  if (isDirectory(mode)) xattrs.set(DEFAULT_ACL, inherited);
  return { mode, xattrs };
}

function assertRemovable(inode: Inode, asDirectory: boolean): void {
  if (asDirectory && inode.directory === undefined) throw new PosixError('ENOTDIR');
  if (!asDirectory && inode.directory) throw new PosixError('EISDIR');
  if (inode.directory?.entryCount) throw new PosixError('ENOTEMPTY');
}

/** Makes, moves and removes names in the live folders. The kernel has checked the caller's permissions. */
export class LiveNames {
  readonly #context: LiveContext;

  constructor(context: LiveContext) {
    this.#context = context;
  }

  create(caller: Caller, place: Place, file: NewFile): Attributes {
    const { directory, name } = this.#freeSlot(place);
    if (isDirectory(file.mode)) this.#assertFolderName(directory, name);
    const inode = this.#context.tree.create(directory, name, this.#newMetadata(caller, directory, file));
    inode.rdev = file.rdev ?? 0;
    inode.target = file.target ?? NO_NAME;
    this.#context.entryChanged(directory, inode, caller, 'started');
    return attributesOf(inode);
  }

  /** O_TMPFILE. The caller opens the result at once. */
  createUnnamed(caller: Caller, directoryNode: NodeId, file: NewFile): Inode {
    const directory = this.#context.inodeToChange(directoryNode, 0);
    return this.#context.tree.allocate(directory, this.#newMetadata(caller, directory, file));
  }

  link(caller: Caller, node: NodeId, place: Place): Attributes {
    const { directory, name } = this.#freeSlot(place);
    if (node >= FIRST_SNAPSHOT_NODE) throw new PosixError('EXDEV');
    const inode = this.#context.inode(node);
    if (inode.directory) throw new PosixError('EPERM');
    if (inode.isGone) throw new PosixError('ENOENT');
    if (inode.dataset !== directory.dataset) throw new PosixError('EXDEV');
    if (inode.parents.length >= MAX_LINKS) throw new PosixError('EMLINK');
    this.#link({ directory, name }, inode, caller);
    return attributesOf(inode);
  }

  remove(caller: Caller, place: Place, asDirectory: boolean): void {
    const slot = this.#slot(place, undefined, { freesRoom: true });
    if (slot.child === undefined) throw new PosixError('ENOENT');
    assertRemovable(slot.child, asDirectory);
    this.#unlink(slot, slot.child, caller);
    this.#noteLostDataset(slot.child);
  }

  rename(caller: Caller, fromPlace: Place, toPlace: Place, mode: RenameMode): void {
    const from = this.#slot(fromPlace);
    const to = this.#slot(toPlace);
    const [moved, other] = [from.child, to.child];
    if (from.directory.dataset !== to.directory.dataset) throw new PosixError('EXDEV');
    if (moved === undefined || (mode === 'exchange' && other === undefined)) throw new PosixError('ENOENT');
    if (other && mode === 'no-replace') throw new PosixError('EEXIST');
    if (other?.ino === moved.ino) return;

    const swapped = mode === 'exchange' ? other : undefined;
    this.#assertMovable(moved, to);
    if (swapped) this.#assertMovable(swapped, from);
    else if (other) assertRemovable(other, moved.directory !== undefined);

    const renames: [RawName, RawName][] = [];
    if (from.directory.ino === ROOT_INO && moved.directory) renames.push([from.name, to.name]);
    if (from.directory.ino === ROOT_INO && swapped?.directory) renames.push([to.name, from.name]);
    // Other hosts go by a dataset's name. mv then copies the folder, and the snapshots keep theirs.
    const { catalog } = this.#context.parts;
    if (catalog.host !== undefined && renames.some(([name]) => catalog.histories.own(name).length > 0))
      throw new PosixError('EXDEV');

    this.#unlink(from, moved, caller);
    if (other) this.#unlink(to, other, caller);
    this.#link(to, moved, caller);
    if (swapped) this.#link(from, swapped, caller);

    if (renames.length > 0 && catalog.host === undefined) catalog.rename(renames);
  }

  /** No commit or forget will come to count what a removed dataset had outside its snapshots. */
  #noteLostDataset({ ino, dataset, directory }: Inode): void {
    if (ino !== dataset || directory === undefined) return;
    const { catalog, leakedBytes } = this.#context.parts;
    const hasSnapshots = catalog.histories.datasets.has(directory.datasetName);
    leakedBytes.add(directory.newBytes + (hasSnapshots ? 0 : (directory.committed?.listing.logicalBytes ?? 0)));
  }

  #link({ directory, name }: Omit<Slot, 'child'>, inode: Inode, caller: Caller): void {
    this.#context.tree.link(directory, name, inode);
    this.#context.entryChanged(directory, inode, caller, 'finished');
  }

  #unlink({ directory, name }: Slot, inode: Inode, caller: Caller): void {
    this.#context.tree.unlink(directory, name, inode);
    this.#context.entryChanged(directory, inode, caller, 'other');
  }

  #slot({ directory: node, name }: Place, growthBytes?: number, purpose?: { freesRoom: boolean }): Slot {
    const directory = this.#context.inodeToChange(node, growthBytes, purpose);
    if (directory.directory === undefined) throw new PosixError('ENOTDIR');
    if (directory.isUnlinked) throw new PosixError('ENOENT');
    if (name.length > MAX_NAME_BYTES) throw new PosixError('ENAMETOOLONG');
    if (node === ROOT_INO && name === this.#context.snapshotDirectory) throw new PosixError('EROFS');
    return { directory, name, child: this.#context.tree.child(directory, name) };
  }

  #freeSlot(place: Place): Slot {
    const slot = this.#slot(place, 0);
    if (slot.child) throw new PosixError('EEXIST');
    return slot;
  }

  #assertMovable(inode: Inode, to: Slot): void {
    if (inode.directory === undefined) return;
    this.#assertFolderName(to.directory, to.name);
    for (let above = to.directory.ino; above !== ROOT_INO; above = this.#context.inode(above).parents[0] ?? ROOT_INO) {
      if (above === inode.ino) throw new PosixError('EINVAL');
    }
  }

  #assertFolderName(directory: Inode, name: RawName): void {
    if (directory.ino !== ROOT_INO || name !== ROOT_DATASET) return;
    this.#context.parts.log.event(
      `refused a top-level folder named ${ROOT_DATASET}: that is the dataset of the files in the root`,
    );
    throw new PosixError('EPERM');
  }

  #newMetadata(caller: Caller, parent: Inode, file: NewFile): Metadata {
    const now = this.#context.now();
    const { mode, xattrs } = inheritPermissions(parent, file);
    return {
      mode,
      xattrs,
      uid: caller.uid,
      gid: parent.mode & SET_GID ? parent.gid : caller.gid,
      mtime: now,
      atime: now,
    };
  }
}
