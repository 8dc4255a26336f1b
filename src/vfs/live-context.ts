import type { Inode } from '../live/inode.js';
import type { LiveTree } from '../live/live-tree.js';
import type { Workspace } from '../repository/workspace.js';
import { timestampOf, type Timestamp } from '../snapshot/metadata.js';
import { PosixError } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import { FIRST_SNAPSHOT_NODE } from './snapshot-nodes.js';
import type { Caller, NodeId } from './types.js';

export type ChangeListener = (dataset: number, caller: Caller) => void;

/** What every change to the live folders goes through. A live node's id is its inode number. */
export class LiveContext {
  readonly workspace: Workspace;
  readonly tree: LiveTree;
  readonly snapshotDirectory: RawName;
  readonly #onChange: ChangeListener;
  #nowMs = 0;
  #now = timestampOf(0);

  constructor(workspace: Workspace, snapshotDirectory: RawName, onChange: ChangeListener) {
    this.workspace = workspace;
    this.tree = workspace.tree;
    this.snapshotDirectory = snapshotDirectory;
    this.#onChange = onChange;
  }

  now(): Timestamp {
    const nowMs = Date.now();
    if (nowMs !== this.#nowMs) this.#now = timestampOf((this.#nowMs = nowMs));
    return this.#now;
  }

  inode(node: NodeId): Inode {
    const inode = this.tree.inodes.find(node);
    if (inode === undefined) throw new PosixError('ESTALE');
    return inode;
  }

  /** An inode that is about to change. `growthBytes` is undefined for a change that needs no room. */
  inodeToChange(node: NodeId, growthBytes?: number): Inode {
    if (node >= FIRST_SNAPSHOT_NODE || this.workspace.isReadOnly) throw new PosixError('EROFS');
    this.workspace.gate.assertHealthy();
    if (growthBytes !== undefined) this.workspace.gate.admit(growthBytes);
    return this.inode(node);
  }

  /** Ends a change to an inode's attributes or contents. */
  changed(inode: Inode, caller: Caller): void {
    inode.ctime = this.now();
    // The root's own attributes belong to no dataset.
    if (inode.parents[0] === inode.ino) return this.tree.inodes.markDirty(inode);
    this.tree.markChanged(inode);
    if (!inode.isUnlinked) this.#onChange(inode.dataset, caller);
  }

  /** Ends the linking or unlinking of `child`, which the tree has recorded already. */
  entryChanged(directory: Inode, child: Inode, caller: Caller): void {
    directory.mtime = directory.ctime = child.ctime = this.now();
    this.#onChange(child.dataset, caller);
  }
}
