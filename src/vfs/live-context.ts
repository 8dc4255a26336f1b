import type { Inode } from '../live/inode.js';
import type { LiveTree } from '../live/live-tree.js';
import { timestampOf, type Timestamp } from '../snapshot/metadata.js';
import { PosixError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import type { Change, LiveObserver } from './observer.js';
import type { VfsParts } from './parts.js';
import { FIRST_SNAPSHOT_NODE } from './snapshot-nodes.js';
import type { Caller, NodeId } from './types.js';

/** The volume has no room for a change, or cannot save it. */
export class RefusedChange extends PosixError {
  readonly dataset: number;

  constructor({ code }: PosixError, dataset: number) {
    super(code);
    this.dataset = dataset;
  }
}

/** What every change to the live folders goes through. A live node's id is its inode number. */
export class LiveContext {
  readonly parts: VfsParts;
  readonly tree: LiveTree;
  readonly snapshotDirectory: RawName;
  readonly observer: LiveObserver;
  #nowMs = 0;
  #now = timestampOf(0);

  constructor(parts: VfsParts, snapshotDirectory: RawName, observer: LiveObserver) {
    this.parts = parts;
    this.tree = parts.tree;
    this.snapshotDirectory = snapshotDirectory;
    this.observer = observer;
  }

  now(): Timestamp {
    const nowMs = this.parts.clock.now();
    if (nowMs !== this.#nowMs) this.#now = timestampOf((this.#nowMs = nowMs));
    return this.#now;
  }

  inode(node: NodeId): Inode {
    const inode = this.tree.inodes.find(node);
    if (inode === undefined) throw new PosixError('ESTALE');
    return inode;
  }

  /** An inode that is about to change. `growthBytes` is undefined for a change that needs no room. */
  inodeToChange(node: NodeId, growthBytes?: number, purpose?: { freesRoom: boolean }): Inode {
    if (node >= FIRST_SNAPSHOT_NODE || this.parts.isReadOnly) throw new PosixError('EROFS');
    try {
      this.parts.gate.assertHealthy(purpose);
      if (growthBytes !== undefined) this.parts.gate.admit(growthBytes);
    } catch (error) {
      throw error instanceof PosixError ? new RefusedChange(error, this.inode(node).dataset) : error;
    }
    return this.inode(node);
  }

  /** Ends a change to an inode's attributes or contents. */
  changed(inode: Inode, caller: Caller, change: Change = 'other'): void {
    inode.ctime = this.now();
    inode.sourceIno = 0;
    // The root's own attributes belong to no dataset.
    if (inode.parents[0] === inode.ino) return this.tree.inodes.markDirty(inode);
    this.tree.markChanged(inode);
    const [folder] = inode.parents;
    if (folder !== undefined) this.observer.changed(inode, change, caller, folder);
  }

  /** Ends the linking or unlinking of `child`, which the tree has recorded already. */
  entryChanged(directory: Inode, child: Inode, caller: Caller, change: Change): void {
    directory.mtime = directory.ctime = child.ctime = this.now();
    // A dataset's name is no part of what it holds.
    if (child.ino === child.dataset && change !== 'started') this.observer.moved(child.dataset);
    else this.observer.changed(child, change, caller, directory.ino);
  }
}
