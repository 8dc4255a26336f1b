import type { Metadata, Timestamp } from '../snapshot/metadata.js';
import type { Eventually } from '../util/async.js';
import type { RawName } from '../util/raw-name.js';

/** Names a file for as long as the volume is mounted. It needs no release, and is never used for another. */
export type NodeId = number;

export const ROOT_NODE: NodeId = 1;

/** The caller is in a pid namespace that the daemon cannot see. */
export const UNKNOWN_PROCESS = 0;
/** The kernel itself is writing, from a memory mapping. */
export const NO_PROCESS = -1;

export interface Caller {
  readonly uid: number;
  readonly gid: number;
  /** A thread id. */
  readonly pid: number;
}

export interface Attributes extends Metadata {
  readonly node: NodeId;
  /** `st_ino`. Hard links in a snapshot are separate nodes that share it. */
  readonly ino: number;
  readonly nlink: number;
  readonly rdev: number;
  readonly size: number;
  readonly allocatedBytes: number;
  readonly ctime: Timestamp;
  /** They may change in a way that the driver cannot foresee, so it must not cache them. */
  readonly isVolatile: boolean;
  /** The vfs wants to hear who looks at them, so a driver caches them for a moment at most. */
  readonly isObserved?: boolean;
}

export interface NewFile {
  /** With the type bits, and before the umask. */
  readonly mode: number;
  readonly umask: number;
  readonly rdev?: number;
  readonly target?: RawName;
}

export interface AttributeChanges {
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
  readonly size?: number;
  readonly atime?: Timestamp | 'now';
  readonly mtime?: Timestamp | 'now';
  readonly clearSetId?: boolean;
}

export interface XattrOptions {
  readonly mustBeNew?: boolean;
  readonly mustExist?: boolean;
  /** For an ACL set by someone outside the file's group. */
  readonly clearSetGid?: boolean;
}

export type RenameMode = 'replace' | 'no-replace' | 'exchange';

export interface Place {
  readonly directory: NodeId;
  readonly name: RawName;
}

export interface DirectoryEntry {
  readonly name: RawName;
  readonly attributes: Attributes;
  /** The offset at which to go on after this entry. */
  readonly next: number;
}

/** One reader's way through a directory. Offset 0 is the start. */
export type DirectoryStream = (offset: number) => Eventually<Iterable<DirectoryEntry>>;

export interface FileSystemStatistics {
  readonly blockBytes: number;
  readonly blocks: number;
  readonly freeBlocks: number;
  readonly availableBlocks: number;
  readonly files: number;
  readonly freeFiles: number;
}
