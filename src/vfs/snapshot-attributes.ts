import { constants } from 'node:fs';
import type { Catalog } from '../snapshot/catalog.js';
import { NO_XATTRS, timestampOf, type Timestamp } from '../snapshot/metadata.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { PosixError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import {
  FIRST_SNAPSHOT_NODE,
  inoOf,
  type DatasetNode,
  type SnapshotNode,
  type SnapshotRange,
  type TreeNode,
} from './snapshot-nodes.js';
import type { Attributes, NodeId } from './types.js';
import { DIRECTORY_BYTES } from './view.js';

function timeOf(record: SnapshotRecord | undefined): Timestamp {
  return timestampOf(record ? Date.parse(record.time) : 0);
}

function sizeOf({ body }: TreeEntry): number {
  if (body.type === 'file') return body.size;
  if (body.type === 'symlink') return body.target.length;
  return body.type === 'directory' ? DIRECTORY_BYTES : 0;
}

/** What `stat` shows below `snapshots`. */
export class SnapshotAttributes {
  readonly #catalog: Catalog;
  readonly #datasetMode: number;
  readonly #openedAt: Timestamp;
  readonly #owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

  constructor(catalog: Catalog, allowsRmdir: boolean, openedAtMs: number) {
    this.#openedAt = timestampOf(openedAtMs);
    this.#catalog = catalog;
    this.#datasetMode = constants.S_IFDIR | (allowsRmdir ? 0o755 : 0o555);
  }

  of(node: SnapshotNode): Attributes {
    switch (node.kind) {
      case 'top':
        return this.#ofTop();
      case 'dataset':
        return this.#ofDataset(node);
      case 'snapshot':
        return this.#ofLink(node);
      case 'entry':
        return entryAttributes(node);
    }
  }

  #ofTop(): Attributes {
    const { newest, datasets } = this.#catalog.histories;
    const time = newest ? timeOf(newest) : this.#openedAt;
    return { ...this.#madeUp(FIRST_SNAPSHOT_NODE, time), nlink: 2 + datasets.size, isVolatile: true };
  }

  #ofDataset({ first, name }: DatasetNode): Attributes {
    const time = timeOf(this.#catalog.histories.newestOf(name)?.record);
    const nlink = 2 + (this.#catalog.histories.datasets.get(name)?.size ?? 0);
    return { ...this.#madeUp(first, time), mode: this.#datasetMode, nlink };
  }

  #ofLink(link: SnapshotRange): Attributes {
    const size = linkTargetOf(this.#catalog, link).length;
    return { ...this.#madeUp(link.first, link.time), mode: constants.S_IFLNK | 0o777, size };
  }

  /** The attributes of a directory that no snapshot holds. */
  #madeUp(node: NodeId, time: Timestamp): Attributes {
    const fixed = { mode: constants.S_IFDIR | 0o555, nlink: 1, rdev: 0, size: DIRECTORY_BYTES, allocatedBytes: 0 };
    const times = { atime: time, mtime: time, ctime: time };
    return { node, ino: node, ...this.#owner, ...fixed, ...times, xattrs: NO_XATTRS, isVolatile: false };
  }
}

/** Of `latest` or a label. */
export function linkTargetOf(catalog: Catalog, { record }: SnapshotRange): RawName {
  const snapshot = catalog.histories.snapshotOf(record);
  if (snapshot === undefined) throw new PosixError('ESTALE');
  return snapshot.name as RawName;
}

function entryAttributes(node: TreeNode): Attributes {
  const { metadata, hardLink, body } = node.entry;
  return {
    node: node.id,
    ino: inoOf(node),
    mode: metadata.mode,
    uid: metadata.uid,
    gid: metadata.gid,
    nlink: body.type === 'directory' ? 2 + body.subdirectories : (hardLink?.count ?? 1),
    rdev: body.type === 'special' ? body.rdev : 0,
    size: sizeOf(node.entry),
    allocatedBytes: body.type === 'file' ? body.allocatedBytes : 0,
    atime: metadata.atime,
    mtime: metadata.mtime,
    ctime: node.range.time,
    xattrs: metadata.xattrs,
    isVolatile: false,
  };
}
