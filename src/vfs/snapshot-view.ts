import type { Snapshot } from '../snapshot/history.js';
import { indexAt, placedItem, type Leaf } from '../snapshot/page-reader.js';
import type { Piece } from '../snapshot/piece.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { isDirectoryEntry, type FileBody, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import { andThen, ignore, type Eventually } from '../util/async.js';
import { PosixError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import type { VfsParts } from './parts.js';
import { linkTargetOf, SnapshotAttributes } from './snapshot-attributes.js';
import {
  FIRST_SNAPSHOT_NODE,
  SnapshotNodes,
  type DatasetNode,
  type SnapshotNode,
  type TreeNode,
} from './snapshot-nodes.js';
import {
  ROOT_NODE,
  type Attributes,
  type DirectoryEntry,
  type DirectoryStream,
  type NodeId,
  type Place,
} from './types.js';
import type { View } from './view.js';

function listingOf(node: SnapshotNode): Listing {
  if (node.kind !== 'entry' || node.entry.body.type !== 'directory') throw new PosixError('ENOTDIR');
  return node.entry.body;
}

function fileOf(node: SnapshotNode): FileBody {
  if (node.kind !== 'entry' || node.entry.body.type !== 'file') throw new PosixError('EINVAL');
  return node.entry.body;
}

/** `snapshots/DATASET/DATE/…`, and the links for `latest` and the labels. */
export class SnapshotView implements View {
  readonly #parts: VfsParts;
  readonly #nodes: SnapshotNodes;
  readonly #attributes: SnapshotAttributes;

  readonly #allowsRmdir: boolean;

  constructor(parts: VfsParts, allowsRmdir: boolean) {
    this.#allowsRmdir = allowsRmdir;
    this.#parts = parts;
    this.#attributes = new SnapshotAttributes(parts.catalog, allowsRmdir, parts.clock.now());
    this.#nodes = new SnapshotNodes(parts.trees);
  }

  /** Whether names come and go in a directory without the driver's knowledge. */
  hasVolatileNames(directory: NodeId): boolean {
    return directory === FIRST_SNAPSHOT_NODE || this.#nodes.isDataset(directory);
  }

  folderOf(record: SnapshotRecord): NodeId {
    return this.#nodes.root(this.#nodes.range(record)).id;
  }

  /** Keeps the data of a node's snapshot until `release`, even if it is forgotten. */
  hold(id: NodeId): void {
    const record = this.#readableRecord(id);
    if (record) this.#parts.holds.take(record);
  }

  release(id: NodeId): void {
    const record = this.#nodes.recordOf(id);
    if (record) this.#parts.holds.release(record);
  }

  /** The snapshot that an rmdir may forget. */
  removable({ directory, name }: Place): Snapshot {
    const { catalog } = this.#parts;
    if (!this.#allowsRmdir || !this.#nodes.isDataset(directory)) throw new PosixError('EROFS');
    const dataset = (this.#resolve(directory) as DatasetNode).name;
    const snapshot = catalog.histories.datasets.get(dataset)?.get(name);
    if (snapshot === undefined)
      throw new PosixError(catalog.histories.aliasesOf(dataset).has(name) ? 'ENOTDIR' : 'ENOENT');
    if (catalog.isPinned(snapshot.record)) throw new PosixError('EPERM');
    return snapshot;
  }

  topAttributes(): Attributes {
    return this.#attributes.of({ kind: 'top' });
  }

  attributes(id: NodeId): Eventually<Attributes> {
    return andThen(this.#resolve(id), (node) => {
      // This makes the kernel look the name up again.
      if (node.kind === 'dataset' && !this.#parts.catalog.histories.datasets.has(node.name))
        throw new PosixError('ESTALE');
      return this.#attributes.of(node);
    });
  }

  recordOf(id: NodeId): SnapshotRecord | undefined {
    return this.#nodes.recordOf(id);
  }

  lookup(directory: NodeId, name: RawName): Eventually<Attributes | undefined> {
    const found = andThen(this.#resolveAfresh(directory), (node) => this.#child(node, name));
    return andThen(found, (child) => child && this.#attributes.of(child));
  }

  parentOf(directory: NodeId): Eventually<number> {
    return andThen(this.#resolve(directory), (node) => {
      if (node.kind === 'top') return ROOT_NODE;
      if (node.kind !== 'entry') return FIRST_SNAPSHOT_NODE;
      const snapshot = this.#parts.catalog.histories.snapshotOf(node.range.record);
      return node.parent?.id ?? (snapshot ? this.#nodes.dataset(snapshot.dataset).first : FIRST_SNAPSHOT_NODE);
    });
  }

  openDirectory(directory: NodeId): DirectoryStream {
    let children: [RawName, SnapshotNode][] | undefined;
    return (offset) =>
      andThen(this.#resolveAfresh(directory), (node) => {
        if (node.kind === 'top' || node.kind === 'dataset') {
          if (offset === 0 || children === undefined) children = this.#catalogChildren(node);
          return this.#catalogEntries(children, offset);
        }
        const { top, descendants } = listingOf(node);
        if (top === undefined || offset >= descendants) return [];
        return andThen(this.#parts.trees.directories.leafAt(top, offset), (leaf) =>
          this.#leafEntries(node as TreeNode, leaf, offset),
        );
      });
  }

  readLink(id: NodeId): Eventually<RawName> {
    return andThen(this.#resolve(id), (node) => {
      if (node.kind === 'snapshot') return linkTargetOf(this.#parts.catalog, node);
      if (node.kind === 'entry' && node.entry.body.type === 'symlink') return node.entry.body.target;
      throw new PosixError('EINVAL');
    });
  }

  parts(id: NodeId, start: number, end: number): Eventually<Piece[]> {
    return andThen(this.#resolve(id), (node) => this.#parts.trees.piecesBetween(fileOf(node), start, end));
  }

  noteRead(id: NodeId, offset: number, length: number): void {
    const node = this.#nodes.entryAtHand(id);
    if (node === undefined) return;
    const left = Math.max(0, fileOf(node).size - offset);
    const read = {
      entry: id - node.range.first - 1,
      offset,
      length: Math.min(length, left),
      reachesEnd: length >= left,
    };
    this.#parts.chunks.noteRead(node.range.source, read);
  }

  /** All the pieces of a small file, if finding them takes no wait. */
  piecesAtHand(id: NodeId, maxBytes: number): readonly Piece[] | undefined {
    const body = this.#nodes.entryAtHand(id)?.entry.body;
    return body?.type === 'file' && body.size <= maxBytes && 'pieces' in body.recipe ? body.recipe.pieces : undefined;
  }

  /** The entry after a file in its folder. A reader of the whole tree opens that one next. */
  nextInFolder(id: NodeId): NodeId | undefined {
    const folder = this.#nodes.entryAtHand(id)?.parent;
    return folder && id < folder.id + listingOf(folder).descendants ? id + 1 : undefined;
  }

  /** Starts to read the folder that a walk of the whole tree lists after this one. */
  prepareNextFolder(id: NodeId): void {
    const folder = this.#nodes.entryAtHand(id);
    const { directories } = this.#parts.trees;
    const preparing = andThen(folder && this.#folderAfter(folder), (next) =>
      next?.body.type === 'directory' && next.body.top ? directories.leafAt(next.body.top, 0) : undefined,
    );
    // The reader meets the same failure when it gets there, and is told then.
    if (preparing instanceof Promise) preparing.catch(ignore);
  }

  async seek(id: NodeId, start: number, wanted: 'data' | 'hole'): Promise<number> {
    const { recipe, size, allocatedBytes } = fileOf(await this.#resolve(id));
    if (allocatedBytes === size) return wanted === 'data' ? Math.min(start, size) : size;
    let position = start;
    while (position < size) {
      const leaf = await this.#parts.trees.recipeLeafAt(recipe, position);
      for (let index = indexAt(leaf, position); index < leaf.items.length; index++) {
        const placed = placedItem(leaf, index);
        if ((placed.item.run ? 'data' : 'hole') === wanted) return position;
        position = placed.start + placed.item.length;
      }
    }
    return size;
  }

  /** Folders sort last. If they fill several pages, this is a wrong guess. */
  #folderAfter(folder: TreeNode): Eventually<TreeEntry | undefined> {
    const { top, descendants, subdirectories } = listingOf(folder);
    if (top && subdirectories > 0) {
      const lastLeaf = this.#parts.trees.directories.leafAt(top, descendants - 1);
      return andThen(lastLeaf, ({ items }) => items.find(isDirectoryEntry));
    }
    const next = folder.id + 1 + descendants;
    const root = this.#nodes.root(folder.range);
    return next <= root.id + listingOf(root).descendants ? this.#nodes.entryAtHand(next)?.entry : undefined;
  }

  /** A forgotten snapshot can be read for as long as someone has something in it open. */
  #readableRecord(id: NodeId): SnapshotRecord | undefined {
    const { catalog, holds } = this.#parts;
    const record = this.#nodes.recordOf(id);
    if (record && !catalog.histories.snapshotOf(record) && !holds.has(record)) throw new PosixError('ESTALE');
    return record;
  }

  #resolve(id: NodeId): Eventually<SnapshotNode> {
    this.#readableRecord(id);
    return this.#nodes.resolve(id);
  }

  /** Other hosts may have added to what it lists. */
  #resolveAfresh(directory: NodeId): Eventually<SnapshotNode> {
    const refreshing = this.hasVolatileNames(directory) ? this.#parts.catalog.refreshIfStale() : undefined;
    return andThen(refreshing, () => this.#resolve(directory));
  }

  #child(node: SnapshotNode, name: RawName): Eventually<SnapshotNode | undefined> {
    const { catalog, trees } = this.#parts;
    if (node.kind === 'top') return catalog.histories.datasets.has(name) ? this.#nodes.dataset(name) : undefined;
    if (node.kind === 'dataset') {
      const dated = catalog.histories.datasets.get(node.name)?.get(name);
      if (dated) return this.#nodes.root(this.#nodes.range(dated.record));
      const linked = catalog.histories.aliasesOf(node.name).get(name);
      return linked && this.#nodes.range(linked.record);
    }
    return andThen(
      trees.find(listingOf(node), name),
      (placed) => placed && this.#nodes.child(node as TreeNode, placed),
    );
  }

  #catalogChildren(node: { kind: 'top' } | DatasetNode): [RawName, SnapshotNode][] {
    const { catalog } = this.#parts;
    if (node.kind === 'top')
      return [...catalog.histories.datasets.keys()].sort().map((name) => [name, this.#nodes.dataset(name)]);
    const children: [RawName, SnapshotNode][] = [];
    for (const { name, record } of catalog.histories.historyOf(node.name)) {
      children.push([name as RawName, this.#nodes.root(this.#nodes.range(record))]);
    }
    for (const [name, { record }] of catalog.histories.aliasesOf(node.name))
      children.push([name, this.#nodes.range(record)]);
    return children;
  }

  *#catalogEntries(children: readonly [RawName, SnapshotNode][], offset: number): Generator<DirectoryEntry> {
    for (const [index, [name, node]] of children.entries()) {
      if (index >= offset) yield { name, attributes: this.#attributes.of(node), next: index + 1 };
    }
  }

  *#leafEntries(directory: TreeNode, leaf: Leaf<TreeEntry>, offset: number): Generator<DirectoryEntry> {
    for (let index = indexAt(leaf, offset); index < leaf.items.length; index++) {
      const child = this.#nodes.child(directory, placedItem(leaf, index));
      yield {
        name: child.entry.name,
        attributes: this.#attributes.of(child),
        next: leaf.start + (leaf.ends[index] ?? 0),
      };
    }
  }
}
