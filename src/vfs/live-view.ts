import { constants } from 'node:fs';
import { endOf, isRun } from '../live/extent.js';
import type { FileContent, FilePart } from '../live/file-content.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import { isHiddenName } from '../live/live-tree.js';
import { fileType, SET_ID_BITS } from '../snapshot/metadata.js';
import { walkedPieces, type Position, type WalkedPiece } from '../snapshot/tree-walk.js';
import { MIB } from '../util/bytes.js';
import { PosixError } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import type { LiveContext } from './live-context.js';
import type { Attributes, DirectoryEntry, DirectoryStream, NodeId } from './types.js';
import { DIRECTORY_BYTES, type View } from './view.js';

const NAMES_PER_BATCH = 2048;
const ENTRIES_PER_QUERY = 64;
const PIECES_PER_BATCH = 64;
const MIN_LOOK_AHEAD_FILE_BYTES = MIB;

export function attributesOf(inode: Inode): Attributes {
  const { ino, mode, content, directory } = inode;
  return {
    node: ino,
    ino,
    mode,
    uid: inode.uid,
    gid: inode.gid,
    nlink: directory && !inode.isUnlinked ? 2 + directory.subdirectories : inode.parents.length,
    rdev: inode.rdev,
    size: directory ? DIRECTORY_BYTES : (content?.size ?? inode.target.length),
    allocatedBytes: content ? Math.max(content.extents.allocatedBytes, Math.min(content.size, inode.promisedBytes)) : 0,
    atime: inode.atime,
    mtime: inode.mtime,
    ctime: inode.ctime,
    xattrs: inode.xattrs,
    // A write clears these bits, and its reply has no way to say so.
    isVolatile: inode.isWatched || (content !== undefined && (mode & SET_ID_BITS) !== 0),
    isObserved: inode.isWatched || (ino === inode.dataset && ino !== ROOT_INO),
  };
}

export function contentOf(inode: Inode): FileContent {
  if (inode.content === undefined) throw new PosixError(inode.directory ? 'EISDIR' : 'EINVAL');
  return inode.content;
}

/**
 * Walks a directory by name, a batch at a time, so that an entry which stays is listed exactly once whatever else
 * comes and goes. A reader that seeks back past its batch starts over and counts its way forward.
 */
class NameCursor {
  readonly #context: LiveContext;
  readonly #directory: NodeId;
  #names: RawName[] = [];
  #isLastBatch = false;
  /** The offset of the first name in the batch. */
  #start = 0;
  /** The offset that was asked for when the batch was loaded. Any name between it and `#start` was gone by then. */
  #earliest = Infinity;

  constructor(context: LiveContext, directory: NodeId) {
    this.#context = context;
    this.#directory = directory;
  }

  *entriesFrom(offset: number): Generator<DirectoryEntry> {
    const directory = this.#context.inode(this.#directory);
    if (offset === 0 || offset < this.#earliest) this.#load(directory, NO_NAME, 0, 0);
    for (;;) {
      // One reply never spans two batches: the kernel may use only its first part and ask for the rest again.
      const found = yield* this.#batchFrom(directory, Math.max(0, offset - this.#start));
      const last = this.#names.at(-1);
      if (found || last === undefined || this.#isLastBatch) return;
      const start = this.#start + this.#names.length;
      this.#load(directory, last, start, Math.min(offset, start));
    }
  }

  #load(directory: Inode, after: RawName, start: number, earliest: number): void {
    this.#names = this.#context.tree.entries.namesAfter(directory, after, NAMES_PER_BATCH);
    this.#isLastBatch = this.#names.length < NAMES_PER_BATCH;
    this.#start = start;
    this.#earliest = earliest;
  }

  /** Names are looked up afresh, because the kernel caches what it is told. Returns whether any was there. */
  *#batchFrom(directory: Inode, first: number): Generator<DirectoryEntry, boolean> {
    const { tree } = this.#context;
    let found = false;
    for (let group = first; group < this.#names.length; group += ENTRIES_PER_QUERY) {
      const names = this.#names.slice(group, group + ENTRIES_PER_QUERY);
      const inos = names.map((name) => (isHiddenName(name) ? undefined : tree.entries.find(directory, name)));
      const inodes = tree.inodes.peekMany(inos.filter((ino) => ino !== undefined)).values();
      for (const [index, name] of names.entries()) {
        const ino = inos[index];
        if (ino === undefined) continue;
        found = true;
        const inode = inodes.next().value ?? tree.inode(ino);
        yield { name, attributes: attributesOf(inode), next: this.#start + group + index + 1 };
      }
    }
    return found;
  }
}

/** Reads the live folders. Reading changes nothing, not even atime, so browsing never causes a snapshot. */
export class LiveView implements View {
  readonly #context: LiveContext;

  constructor(context: LiveContext) {
    this.#context = context;
  }

  attributes(node: NodeId): Attributes {
    return attributesOf(this.#context.inode(node));
  }

  lookup(directory: NodeId, name: RawName): Attributes | undefined {
    const child = this.#context.tree.child(this.#directory(directory), name);
    return child && attributesOf(child);
  }

  parentOf(directory: NodeId): number {
    return this.#directory(directory).parents[0] ?? directory;
  }

  openDirectory(directory: NodeId): DirectoryStream {
    const cursor = new NameCursor(this.#context, this.#directory(directory).ino);
    return (offset) => cursor.entriesFrom(offset);
  }

  readLink(node: NodeId): RawName {
    const inode = this.#context.inode(node);
    if (fileType(inode.mode) !== constants.S_IFLNK) throw new PosixError('EINVAL');
    return inode.target;
  }

  parts(node: NodeId, start: number, end: number): Iterable<FilePart> {
    return contentOf(this.#context.inode(node)).parts(start, end);
  }

  /** Only within one file: nothing tells in which order a live folder will be read. */
  noteRead(node: NodeId, offset: number, length: number): void {
    const { size } = contentOf(this.#context.inode(node));
    if (size < MIN_LOOK_AHEAD_FILE_BYTES) return;
    const source = { id: node, walk: (from: Position) => this.#walk(node, from.offset), likelyEnd: () => 1 };
    this.#context.parts.chunks.noteRead(source, {
      entry: 0,
      offset,
      length,
      reachesEnd: offset + length >= size,
    });
  }

  seek(node: NodeId, start: number, wanted: 'data' | 'hole'): number {
    const { extents, size } = contentOf(this.#context.inode(node));
    if (wanted === 'data') return extents.between(start, size).next().value?.offset ?? size;
    if (extents.allocatedBytes === size) return size;
    let position = start;
    for (const extent of extents.between(start, size)) {
      if (extent.offset > position) break;
      position = endOf(extent);
    }
    return position;
  }

  /** The file may change between two batches, so each starts from the inode again. */
  *#walk(node: NodeId, start: number): Generator<WalkedPiece[]> {
    for (let offset = start; ;) {
      const batch: WalkedPiece[] = [];
      for (const extent of contentOf(this.#context.inode(node)).extents.between(offset, Infinity)) {
        offset = endOf(extent);
        if (isRun(extent.source)) batch.push(...walkedPieces(extent.source, { entry: 0, offset }, extent.length));
        if (batch.length >= PIECES_PER_BATCH) break;
      }
      if (batch.length === 0) return;
      yield batch;
    }
  }

  #directory(node: NodeId): Inode {
    const inode = this.#context.inode(node);
    if (inode.directory === undefined) throw new PosixError('ENOTDIR');
    return inode;
  }
}
