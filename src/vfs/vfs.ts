import { constants } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { constants as system } from 'node:os';
import { reserveBytes } from '../live/write-gate.js';
import { isDirectory } from '../snapshot/metadata.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { andThen, ignore, type Eventually } from '../util/async.js';
import { GIB } from '../util/bytes.js';
import { describeError, PosixError, UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { MAX_NAME_BYTES, nameToText, type RawName } from '../util/raw-name.js';
import { Errnos } from './errno.js';
import { assertXattrName, LiveAttributes } from './live-attributes.js';
import { LiveContext, RefusedChange } from './live-context.js';
import { LiveFiles } from './live-files.js';
import { LiveNames } from './live-names.js';
import { attributesOf, LiveView } from './live-view.js';
import { NO_OBSERVER, type LiveObserver } from './observer.js';
import type { VfsParts } from './parts.js';
import { FIRST_SNAPSHOT_NODE } from './snapshot-nodes.js';
import { SnapshotView } from './snapshot-view.js';
import {
  ROOT_NODE,
  type Attributes,
  type Caller,
  type DirectoryStream,
  type FileSystemStatistics,
  type NewFile,
  type NodeId,
  type Place,
} from './types.js';
import { entriesAfter, type View } from './view.js';

const MAX_COPY_BYTES = GIB;

export interface VfsOptions {
  readonly snapshotDirectory?: RawName;
  readonly observer?: LiveObserver;
  /** rmdir of a dated folder forgets its snapshot. */
  readonly allowRmdir?: boolean;
}

/**
 * The volume as a file system, for any driver. A refusal is a PosixError. Changes are made at once, through
 * `names`, `attributeChanges` and `files`; after each, the driver holds its reply for `backPressure`.
 */
export class Vfs {
  readonly names: LiveNames;
  readonly attributeChanges: LiveAttributes;
  readonly files: LiveFiles;
  readonly #parts: VfsParts;
  readonly #context: LiveContext;
  readonly #live: LiveView;
  readonly #errnos: Errnos;
  readonly #snapshots: SnapshotView;

  constructor(
    parts: VfsParts,
    { snapshotDirectory = 'snapshots' as RawName, observer = NO_OBSERVER, allowRmdir = false }: VfsOptions = {},
  ) {
    if (parts.tree.child(parts.tree.root, snapshotDirectory)) {
      const name = nameToText(snapshotDirectory);
      throw new UserError(
        'FAILED',
        `the volume has a file or folder named "${name}"`,
        'choose another name with --snapshot-dir',
      );
    }
    this.#parts = parts;
    this.#context = new LiveContext(parts, snapshotDirectory, observer);
    this.#errnos = new Errnos(parts.log);
    this.#live = new LiveView(this.#context);
    this.#snapshots = new SnapshotView(parts, allowRmdir && !parts.isReadOnly);
    this.names = new LiveNames(this.#context);
    this.attributeChanges = new LiveAttributes(this.#context);
    this.files = new LiveFiles(this.#context);
  }

  get log(): Log {
    return this.#parts.log;
  }

  /** Undefined if the writer may go on at once. */
  backPressure(): Promise<unknown> | undefined {
    return this.#parts.gate.backPressure() ?? this.#context.observer.pending;
  }

  /** Whether a driver must pass on each close(2) of a file that is open for writing. */
  get needsEveryClose(): boolean {
    return this.#context.observer.needsEveryClose;
  }

  /** The errno for a call that has failed. */
  errnoFor(caller: Caller, error: unknown): number {
    const errno = this.#errnos.of(error);
    const code = (['ENOSPC', 'EDQUOT', 'EIO'] as const).find((name) => system.errno[name] === errno);
    if (code) this.#context.observer.failed(caller, code, error instanceof RefusedChange ? error.dataset : undefined);
    return errno;
  }

  /** Call it with the attributes that a caller has asked for. It returns them once the observer knows the caller. */
  shownTo<Shown extends Attributes | undefined>(caller: Caller, attributes: Shown): Eventually<Shown> {
    if (!attributes?.isObserved) return attributes;
    const { observer } = this.#context;
    observer.looked(this.#context.inode(attributes.node), caller);
    return observer.pending?.then(() => attributes) ?? attributes;
  }

  /** Tells of the nodes whose attributes a driver must stop caching, until the result is called. */
  watchCachedAttributes(onUnwanted: (node: NodeId) => void): () => void {
    const { catalog, tree } = this.#parts;
    const onRemoved = (record: SnapshotRecord): void => onUnwanted(this.#snapshots.folderOf(record));
    tree.inodes.events.on('watched', onUnwanted);
    catalog.events.on('removed', onRemoved);
    return () => {
      tree.inodes.events.off('watched', onUnwanted);
      catalog.events.off('removed', onRemoved);
    };
  }

  /** Whether a file lies in a snapshot. */
  isImmutable(node: NodeId): boolean {
    return node >= FIRST_SNAPSHOT_NODE;
  }

  /** Whether names come and go in a directory by themselves, so that a driver must not cache them for long. */
  hasVolatileNames(directory: NodeId): boolean {
    return this.isImmutable(directory) && this.#snapshots.hasVolatileNames(directory);
  }

  attributes(node: NodeId): Eventually<Attributes> {
    if (node !== ROOT_NODE) return this.#viewOf(node).attributes(node);
    const root = this.#live.attributes(node);
    return { ...root, nlink: root.nlink + 1 };
  }

  /** Undefined if there is no such name. */
  lookup(directory: NodeId, name: RawName): Eventually<Attributes | undefined> {
    if (name.length > MAX_NAME_BYTES) throw new PosixError('ENAMETOOLONG');
    if (directory === ROOT_NODE && name === this.#context.snapshotDirectory) return this.#snapshots.topAttributes();
    return this.#viewOf(directory).lookup(directory, name);
  }

  openDirectory(directory: NodeId): Eventually<DirectoryStream> {
    const view = this.#viewOf(directory);
    const stream = view.openDirectory(directory);
    return andThen(view.attributes(directory), (own) =>
      andThen(view.parentOf(directory), (parent): DirectoryStream => (offset) => {
        const fixed = [
          { name: '.' as RawName, attributes: own },
          { name: '..' as RawName, attributes: { ...own, ino: parent } },
        ];
        if (directory === ROOT_NODE)
          fixed.push({ name: this.#context.snapshotDirectory, attributes: this.#snapshots.topAttributes() });
        return andThen(stream(Math.max(0, offset - fixed.length)), (rest) => entriesAfter(fixed, offset, rest));
      }),
    );
  }

  removeDirectory(caller: Caller, place: Place): Eventually<void> {
    if (!this.isImmutable(place.directory)) return this.names.remove(caller, place, true);
    const snapshot = this.#snapshots.removable(place);
    return this.#parts.reclaimer
      .forget(() => [{ ...snapshot, why: 'rmdir' }])
      .then(ignore, (error: unknown) => {
        // Once the snapshot is gone the call has succeeded, even if its room could not be freed.
        if (this.#parts.catalog.histories.snapshotOf(snapshot.record)) throw error;
        this.#parts.log.problem(describeError(error));
      });
  }

  readLink(node: NodeId): Eventually<RawName> {
    return this.#viewOf(node).readLink(node);
  }

  /** access(2), for a volume on which the kernel checks nothing itself, and whose only caller is root. */
  assertRootAccess(node: NodeId, wanted: number): Eventually<void> {
    return andThen(this.attributes(node), ({ mode }) => {
      if (wanted & constants.W_OK && this.isImmutable(node)) throw new PosixError('EROFS');
      if (wanted & constants.X_OK && !isDirectory(mode) && (mode & 0o111) === 0) throw new PosixError('EACCES');
    });
  }

  xattr(node: NodeId, name: RawName): Eventually<Buffer> {
    assertXattrName(name);
    return andThen(this.attributes(node), ({ xattrs }) => {
      const value = xattrs.get(name);
      if (value === undefined) throw new PosixError('ENODATA');
      return value;
    });
  }

  xattrNames(caller: Caller, node: NodeId): Eventually<RawName[]> {
    const isVisible = (name: RawName): boolean => caller.uid === 0 || !name.startsWith('trusted.');
    return andThen(this.attributes(node), ({ xattrs }) => [...xattrs.keys()].filter(isVisible));
  }

  /** Pair each `open` with a `release`. */
  open(node: NodeId, isWritable: boolean): void {
    if (this.isImmutable(node) && !isWritable) return this.#snapshots.hold(node);
    const inode = isWritable ? this.#context.inodeToChange(node) : this.#context.inode(node);
    // Another process removed the name after the caller had looked it up. This makes the kernel look again.
    if (inode.isGone) throw new PosixError('ESTALE');
    if (isWritable && inode.directory) throw new PosixError('EISDIR');
    this.files.open(inode, isWritable);
  }

  /** O_TMPFILE: makes a file without a name, and opens it. */
  openUnnamed(caller: Caller, directory: NodeId, file: NewFile): Attributes {
    const inode = this.names.createUnnamed(caller, directory, file);
    this.files.open(inode, true);
    this.#context.changed(inode, caller);
    return attributesOf(inode);
  }

  release(node: NodeId, wasWritable: boolean): void {
    if (this.isImmutable(node)) this.#snapshots.release(node);
    else this.files.release(node, wasWritable);
  }

  /** Short only at the end of the file. Buffers that come at once last until the next call to the vfs. */
  read(node: NodeId, offset: number, length: number): Eventually<Buffer[]> {
    const { chunks } = this.#parts;
    const view = this.#viewOf(node);
    view.noteRead(node, offset, length);
    const parts = view.parts(node, offset, offset + length);
    return parts instanceof Promise
      ? parts.then((found) => chunks.copyParts([...found]))
      : chunks.readParts([...parts]);
  }

  /** The whole of a small file in a snapshot, if that takes no wait. The buffers last as long as those of `read`. */
  contentsAtHand(node: NodeId, maxBytes: number): Buffer[] | undefined {
    const pieces = this.isImmutable(node) ? this.#snapshots.piecesAtHand(node, maxBytes) : undefined;
    const { chunks } = this.#parts;
    if (pieces === undefined || !chunks.isAtHand(pieces)) return undefined;

    const contents = chunks.readParts(pieces);
    // Damage makes it try again. The read that follows reports it.
    return contents instanceof Promise ? void contents.catch(ignore) : contents;
  }

  /** Tells the cache that a reader has got all of a snapshot's file without a `read`. */
  noteWholeRead(node: NodeId): void {
    this.#snapshots.noteRead(node, 0, Infinity);
  }

  /** What a reader who goes through a snapshot in order opens after a file, if that is in the same folder. */
  nextInFolder(node: NodeId): NodeId | undefined {
    return this.#snapshots.nextInFolder(node);
  }

  /** Call it while a reader is busy with the entries of a folder. */
  prepareNextFolder(directory: NodeId): void {
    if (this.isImmutable(directory)) this.#snapshots.prepareNextFolder(directory);
  }

  /** SEEK_DATA and SEEK_HOLE. */
  async seek(node: NodeId, offset: number, wanted: 'data' | 'hole'): Promise<number> {
    const { size } = await this.attributes(node);
    const found = offset < size ? await this.#viewOf(node).seek(node, offset, wanted) : size;
    if (offset >= size || (wanted === 'data' && found >= size)) throw new PosixError('ENXIO');
    return found;
  }

  /** copy_file_range(2), by reference. It may copy less than was asked for. */
  copy(
    caller: Caller,
    from: { node: NodeId; offset: number },
    to: { node: NodeId; offset: number },
    length: number,
  ): Eventually<number> {
    // The kernel then copies the bytes.
    if (!this.#mayShareChunks(from.node, to.node)) throw new PosixError('EXDEV');
    const parts = this.#viewOf(from.node).parts(from.node, from.offset, from.offset + Math.min(length, MAX_COPY_BYTES));
    return andThen(parts, (source) => this.files.writeParts(caller, to.node, to.offset, source));
  }

  /** close(2): reports it if earlier writes could not be saved. */
  flush(caller: Caller): void {
    this.#context.observer.closing(caller);
    this.#parts.gate.assertHealthy();
  }

  /** fsync(2). It makes the whole volume durable. */
  sync(node: NodeId): Eventually<void> {
    if (this.isImmutable(node) || this.#parts.isReadOnly) return undefined;
    return this.#parts.checkpointer.sync();
  }

  /** The room on the store's disk. An array has that of its fullest, for each disk that is not spent on parity. */
  async statistics(): Promise<FileSystemStatistics> {
    const { path, redundancy, storeFolders } = this.#parts;
    const disks = (await Promise.all(storeFolders().map((folder) => statfs(folder).catch(() => [])))).flat();
    const [disk = await statfs(path)] = disks.sort(
      (first, second) => first.bavail * first.bsize - second.bavail * second.bsize,
    );
    const count = Math.max(1, disks.length - redundancy.parityDisks);
    const { nextIno } = this.#parts.tree;
    return {
      blockBytes: disk.bsize,
      blocks: count * disk.blocks,
      freeBlocks: count * disk.bfree,
      availableBlocks:
        count * Math.max(0, disk.bavail - Math.ceil(reserveBytes(disk.blocks * disk.bsize) / disk.bsize)),
      files: FIRST_SNAPSHOT_NODE,
      freeFiles: FIRST_SNAPSHOT_NODE - nextIno,
    };
  }

  /** Not with another host's snapshot, another scope, or a file whose pieces may not be final. */
  #mayShareChunks(source: NodeId, target: NodeId): boolean {
    const { catalog, dedupMode, scopeOf } = this.#parts;
    const scope = scopeOf(this.#context.inodeToChange(target).dataset);
    const record = this.#snapshots.recordOf(source);
    if (record) return catalog.histories.isOwn(record) && record.scope === scope;
    return dedupMode.isImmediate && scopeOf(this.#context.inode(source).dataset) === scope;
  }

  #viewOf(node: NodeId): View {
    return this.isImmutable(node) ? this.#snapshots : this.#live;
  }
}
