import { GLOBAL_SCOPE, type Scope } from '../container/scope.js';
import type { IndexReader } from '../index/buffered-index.js';
import {
  isDirectory,
  isRegularFile,
  readMetadata,
  readTimestamp,
  writeMetadata,
  writeTimestamp,
  type Metadata,
  type Timestamp,
  type Xattrs,
} from '../snapshot/metadata.js';
import { readListing, writeListing, type Listing } from '../snapshot/tree-entry.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { ONLY_PAGE, readPageStarts, writePageStarts, type PageStart } from './entry-page.js';
import { ExtentMap } from './extent-map.js';
import { FileContent } from './file-content.js';

export const ROOT_INO = 1;

export interface DirectoryState {
  entryCount: number;
  pages: readonly PageStart[];
  subdirectories: number;
  /** What the last commit made of this directory. It holds while the inode's `changedEpoch` is not above `epoch`. */
  committed: { readonly epoch: number; readonly listing: Listing } | undefined;
  /** For the folder of a dataset: its name, and the bytes of new chunks since its last snapshot. */
  datasetName: RawName;
  newBytes: number;
  /** And its scope, once it has needed one of its own. */
  scope: Scope;
}

/** A file, directory or other object of the live tree. Numbers are never used twice. */
export class Inode implements Metadata {
  readonly ino: number;
  /** The inode of the top-level folder that this one lies in or is. ROOT_INO for the files in the root. */
  readonly dataset: number;
  mode: number;
  uid: number;
  gid: number;
  mtime: Timestamp;
  atime: Timestamp;
  ctime: Timestamp;
  xattrs: Xattrs;
  /** The directory of each name. Empty once the last name is gone. */
  parents: readonly number[] = [];
  /** The epoch of the last change to this inode or to anything below it. Each commit starts a new epoch. */
  changedEpoch = 0;
  rdev = 0;
  target = NO_NAME;
  /** If `varve backup` has read it: the number that it has in the source, whose ctime it has too. Otherwise zero. */
  sourceIno = 0;
  readonly content: FileContent | undefined;
  readonly directory: DirectoryState | undefined;

  // The fields below are not saved.
  openCount = 0;
  /** What fallocate has asked for since it was opened. */
  promisedBytes = 0;
  /** The name that it was last made or found under. */
  lastName: RawName | undefined;
  /** Background work in progress, which keeps this object in memory. */
  taskCount = 0;
  /** Someone wants to hear of each look at it. That keeps this object in memory too. */
  isWatched = false;
  isDirty = false;
  /** Which rows the index has for this inode. */
  hasRow = false;
  isListedAsLoose = false;
  isListedAsOrphan = false;

  constructor(ino: number, dataset: number, metadata: Metadata, rows: IndexReader) {
    this.ino = ino;
    this.dataset = dataset;
    this.mode = metadata.mode;
    this.uid = metadata.uid;
    this.gid = metadata.gid;
    this.mtime = metadata.mtime;
    this.atime = metadata.atime;
    this.ctime = metadata.mtime;
    this.xattrs = metadata.xattrs;
    if (isRegularFile(this.mode)) this.content = new FileContent(new ExtentMap(ino, rows));
    if (isDirectory(this.mode)) {
      this.directory = {
        entryCount: 0,
        pages: ONLY_PAGE,
        subdirectories: 0,
        committed: undefined,
        datasetName: NO_NAME,
        newBytes: 0,
        scope: GLOBAL_SCOPE,
      };
    }
  }

  /** The type must stay the same. */
  setMetadata({ mode, uid, gid, mtime, atime, xattrs }: Metadata): void {
    this.mode = mode;
    this.uid = uid;
    this.gid = gid;
    this.mtime = mtime;
    this.atime = atime;
    this.xattrs = xattrs;
  }

  /** What a commit made of this directory, if nothing in it has changed since. It has all the references below. */
  get committedListing(): Listing | undefined {
    const committed = this.directory?.committed;
    return committed && this.changedEpoch <= committed.epoch ? committed.listing : undefined;
  }

  get isUnlinked(): boolean {
    return this.parents.length === 0;
  }

  /** Nothing can reach its contents any more. */
  get isGone(): boolean {
    return this.isUnlinked && this.openCount === 0;
  }
}

const rowWriter = new ByteWriter();

/** The result lasts until the next call. The index's buffer copies it. */
export function encodeInode(inode: Inode): Buffer {
  const writer = rowWriter.restart().varint(inode.dataset);
  writeMetadata(writer, inode);
  writeTimestamp(writer, inode.ctime);
  writer.varint(inode.changedEpoch).varint(inode.parents.length);
  for (const parent of inode.parents) writer.varint(parent);

  const { content, directory } = inode;
  if (content) {
    content.extents.encode(writer.varint(content.size));
  } else if (directory) {
    writePageStarts(writer.varint(directory.entryCount).varint(directory.subdirectories), directory.pages);
    writer
      .name(directory.datasetName)
      .varint(directory.newBytes)
      .varint(directory.scope)
      .varint(directory.committed?.epoch ?? 0);
    if (directory.committed) writeListing(writer, directory.committed.listing);
  } else {
    writer.varint(inode.rdev).name(inode.target);
  }
  // Last, where the first release overlooks it. That drops it with any change, and the file is then read again.
  if (inode.sourceIno !== 0) writer.varint(inode.sourceIno);
  return writer.finishWithKeptView();
}

/** `rows` supplies the rest of a long file when it is read. */
export function decodeInode(ino: number, row: Buffer, rows: IndexReader): Inode {
  const reader = new ByteReader(row);
  const inode = new Inode(ino, reader.varint(), readMetadata(reader), rows);
  inode.ctime = readTimestamp(reader);
  inode.changedEpoch = reader.varint();
  inode.parents = reader.list(() => reader.varint());

  const { content, directory } = inode;
  if (content) {
    content.size = reader.varint();
    content.extents.decode(reader);
    inode.isListedAsLoose = content.extents.looseBytes > 0;
  } else if (directory) {
    directory.entryCount = reader.varint();
    directory.subdirectories = reader.varint();
    directory.pages = readPageStarts(reader);
    directory.datasetName = reader.name();
    directory.newBytes = reader.varint();
    directory.scope = reader.varint();
    const epoch = reader.varint();
    if (epoch > 0) directory.committed = { epoch, listing: readListing(reader) };
  } else {
    inode.rdev = reader.varint();
    inode.target = reader.name();
  }
  if (reader.remaining > 0) inode.sourceIno = reader.varint();
  inode.hasRow = true;
  inode.isListedAsOrphan = inode.isUnlinked;
  return inode;
}
