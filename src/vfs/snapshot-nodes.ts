import { LRUCache } from 'lru-cache';
import type { ReadSource } from '../read/cache-policy.js';
import { snapshotReading } from '../read/snapshot-reading.js';
import { timestampOf, type Timestamp } from '../snapshot/metadata.js';
import { indexAt, placedItem, type Placed } from '../snapshot/page-reader.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { ENTRY_CODEC, type TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { andThen, ignore, type Eventually } from '../util/async.js';
import { DamageError, PosixError, unlessDamaged } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { firstIndexWhere } from '../util/search.js';
import type { NodeId } from './types.js';

/** The `snapshots` folder. Live inodes are numbered below it. */
export const FIRST_SNAPSHOT_NODE: NodeId = 2 ** 44;

const CACHED_NODES = 256;

/** The ids of one snapshot: its `latest` link, then its entries in depth-first order, then its hard links' `st_ino`. */
export interface SnapshotRange {
  readonly kind: 'snapshot';
  readonly first: NodeId;
  readonly record: SnapshotRecord;
  readonly time: Timestamp;
  readonly source: ReadSource;
}

export interface DatasetNode {
  readonly kind: 'dataset';
  readonly first: NodeId;
  readonly name: RawName;
}

export interface TreeNode {
  readonly kind: 'entry';
  readonly id: NodeId;
  readonly range: SnapshotRange;
  readonly entry: TreeEntry;
  /** Undefined for the dated folder. */
  readonly parent: TreeNode | undefined;
}

/** A `SnapshotRange` here stands for the `latest` link that points to it. */
export type SnapshotNode = { readonly kind: 'top' } | DatasetNode | SnapshotRange | TreeNode;

export function inoOf({ id, range, entry }: TreeNode): number {
  return entry.hardLink ? range.first + 2 + range.record.root.body.descendants + entry.hardLink.id : id;
}

/**
 * Numbers everything below `snapshots`. An id tells where its entry lies, so a node that has left the cache is
 * found again from the snapshot's root, and memory does not grow with what the kernel remembers.
 */
export class SnapshotNodes {
  readonly #trees: TreeReader;
  readonly #allocated: (DatasetNode | SnapshotRange)[] = [];
  readonly #datasets = new Map<RawName, DatasetNode>();
  readonly #ranges = new Map<SnapshotRecord, SnapshotRange>();
  readonly #cache = new LRUCache<NodeId, TreeNode>({ max: CACHED_NODES });
  #next = FIRST_SNAPSHOT_NODE + 1;
  /** The search for a node starts from here, as the next one is mostly a neighbour. */
  #lastFound: TreeNode | undefined;

  constructor(trees: TreeReader) {
    this.#trees = trees;
  }

  dataset(name: RawName): DatasetNode {
    let node = this.#datasets.get(name);
    if (node === undefined) {
      node = { kind: 'dataset', first: this.#next++, name };
      this.#datasets.set(name, node);
      this.#allocated.push(node);
    }
    return node;
  }

  range(record: SnapshotRecord): SnapshotRange {
    let range = this.#ranges.get(record);
    if (range === undefined) {
      const source = snapshotReading(this.#next, this.#trees, record.root);
      range = { kind: 'snapshot', first: this.#next, record, source, time: timestampOf(Date.parse(record.time)) };
      this.#next += 2 + record.root.body.descendants + record.linkIdLimit;
      this.#ranges.set(record, range);
      this.#allocated.push(range);
    }
    return range;
  }

  root(range: SnapshotRange): TreeNode {
    return { kind: 'entry', id: range.first + 1, range, entry: range.record.root, parent: undefined };
  }

  child(directory: TreeNode, { item, start }: Placed<TreeEntry>): TreeNode {
    return { kind: 'entry', id: directory.id + 1 + start, range: directory.range, entry: item, parent: directory };
  }

  /** Undefined if finding it would take a wait, or fails. */
  entryAtHand(id: NodeId): TreeNode | undefined {
    const node = unlessDamaged(() => this.resolve(id));
    if (node instanceof Promise) return void node.catch(ignore);
    return node?.kind === 'entry' ? node : undefined;
  }

  resolve(id: NodeId): Eventually<SnapshotNode> {
    if (id === FIRST_SNAPSHOT_NODE) return { kind: 'top' };
    const cached = this.#cache.get(id);
    if (cached) return cached;
    const owner = this.#ownerOf(id);
    if (owner?.first === id) return owner;
    if (owner?.kind !== 'snapshot') throw new PosixError('ESTALE');
    return andThen(this.#descend(this.#knownAncestorOf(id) ?? this.root(owner), id), (node) => {
      this.#cache.set(id, node);
      this.#lastFound = node;
      return node;
    });
  }

  /** The snapshot that a node lies in. */
  recordOf(id: NodeId): SnapshotRecord | undefined {
    const owner = this.#ownerOf(id);
    return owner?.kind === 'snapshot' ? owner.record : undefined;
  }

  isDataset(id: NodeId): boolean {
    return this.#ownerOf(id)?.kind === 'dataset';
  }

  #ownerOf(id: NodeId): DatasetNode | SnapshotRange | undefined {
    return this.#allocated[firstIndexWhere(this.#allocated, ({ first }) => first > id) - 1];
  }

  #knownAncestorOf(id: NodeId): TreeNode | undefined {
    let node = this.#lastFound;
    while (node && (id < node.id || id >= node.id + ENTRY_CODEC.span(node.entry))) node = node.parent;
    return node;
  }

  #descend(top: TreeNode, id: NodeId): Eventually<TreeNode> {
    let node = top;
    while (node.id !== id) {
      const parent = node;
      const { body } = parent.entry;
      const position = id - parent.id - 1;
      if (body.type !== 'directory' || body.top === undefined)
        throw new DamageError('a directory miscounts its entries');
      const child = andThen(this.#trees.directories.leafAt(body.top, position), (leaf) =>
        this.child(parent, placedItem(leaf, indexAt(leaf, position))),
      );
      if (child instanceof Promise) return child.then((found) => this.#descend(found, id));
      node = child;
    }
    return node;
  }
}
