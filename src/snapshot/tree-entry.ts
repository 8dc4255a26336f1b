import { constants } from 'node:fs';
import { readRun, writeRun, type Run } from '../container/run.js';
import { ByteWriter, type ByteReader } from '../util/bytes.js';
import { hash32 } from '../util/checksum.js';
import { DamageError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { fileType, readMetadata, writeMetadata, type Metadata } from './metadata.js';
import type { ItemCodec } from './page.js';
import { readRecipe, writeRecipe, type Recipe } from './recipe.js';

/** A directory's stored entries, with totals that spare a walk. */
export interface Listing {
  readonly type: 'directory';
  /** Undefined if the directory is empty. */
  readonly top: Run | undefined;
  /** Entries at any depth. */
  readonly descendants: number;
  /** Those of them that are not directories. */
  readonly files: number;
  /** Directories directly inside. */
  readonly subdirectories: number;
  /** The sizes of the files at any depth. */
  readonly logicalBytes: number;
}

export interface FileBody {
  readonly type: 'file';
  readonly size: number;
  readonly allocatedBytes: number;
  readonly recipe: Recipe;
}

export type EntryBody =
  | Listing
  | FileBody
  | { readonly type: 'symlink'; readonly target: RawName }
  | { readonly type: 'special'; readonly rdev: number };

export interface TreeEntry<Body extends EntryBody = EntryBody> {
  readonly name: RawName;
  readonly metadata: Metadata;
  /** The names of one file share an id. Undefined for a file with a single name. */
  readonly hardLink: { readonly id: number; readonly count: number } | undefined;
  readonly body: Body;
}

export function isDirectoryEntry(entry: TreeEntry): entry is TreeEntry<Listing> {
  return entry.body.type === 'directory';
}

type Totals = Record<'descendants' | 'files' | 'logicalBytes' | 'subdirectories', number>;

/** Adds an entry to the totals of its folder's listing. */
export function countInto(totals: Totals, body: EntryBody): void {
  totals.descendants++;
  totals.files += body.type === 'directory' ? body.files : 1;
  if (body.type === 'file') totals.logicalBytes += body.size;
  if (body.type !== 'directory') return;
  totals.subdirectories++;
  totals.descendants += body.descendants;
  totals.logicalBytes += body.logicalBytes;
}

export function writeListing(writer: ByteWriter, listing: Listing): void {
  writer.varint(listing.descendants).varint(listing.files).varint(listing.subdirectories).varint(listing.logicalBytes);
  if (listing.top) writeRun(writer, listing.top);
}

export function readListing(reader: ByteReader): Listing {
  const descendants = reader.varint();
  const files = reader.varint();
  const subdirectories = reader.varint();
  const logicalBytes = reader.varint();
  const top = descendants > 0 ? readRun(reader) : undefined;
  return { type: 'directory', top, descendants, files, subdirectories, logicalBytes };
}

function writeEntry(writer: ByteWriter, { name, metadata, hardLink, body }: TreeEntry): void {
  writeMetadata(writer.name(name), metadata);
  writer.varint(hardLink?.id ?? 0);
  if (hardLink) writer.varint(hardLink.count);
  switch (body.type) {
    case 'directory':
      return writeListing(writer, body);
    case 'file':
      return writeRecipe(writer.varint(body.size).varint(body.size - body.allocatedBytes), body.recipe);
    case 'symlink':
      return void writer.name(body.target);
    case 'special':
      return void writer.varint(body.rdev);
  }
}

function readBody(reader: ByteReader, mode: number): EntryBody {
  switch (fileType(mode)) {
    case constants.S_IFDIR:
      return readListing(reader);
    case constants.S_IFREG: {
      const size = reader.varint();
      return { type: 'file', size, allocatedBytes: size - reader.varint(), recipe: readRecipe(reader) };
    }
    case constants.S_IFLNK:
      return { type: 'symlink', target: reader.name() };
    default:
      return { type: 'special', rdev: reader.varint() };
  }
}

function readEntry(reader: ByteReader): TreeEntry {
  const name = reader.name();
  if (/^\.\.?$|[/\0]/.test(name)) throw new DamageError('an entry has a name that no file can have');
  const metadata = readMetadata(reader);
  const linkId = reader.varint();
  const hardLink = linkId === 0 ? undefined : { id: linkId, count: reader.varint() };
  return { name, metadata, hardLink, body: readBody(reader, metadata.mode) };
}

export function encodeEntry(entry: TreeEntry): Buffer {
  const writer = new ByteWriter();
  writeEntry(writer, entry);
  return writer.finish();
}

/** Folders sort after all else. That is the order in which rsync reads, so tar and cp get it too. */
export function entryKey(name: RawName, isFolder: boolean): RawName {
  return ((isFolder ? 'd' : '-') + name) as RawName;
}

export function entryBoundaryHash({ name }: Pick<TreeEntry, 'name'>): number {
  return hash32(name);
}

/** An entry spans itself and all below it, so positions number a whole tree in the order of a depth-first walk. */
export const ENTRY_CODEC: ItemCodec<TreeEntry> = {
  tag: 1,
  write: writeEntry,
  read: readEntry,
  span: ({ body }) => (body.type === 'directory' ? 1 + body.descendants : 1),
  key: (entry) => entryKey(entry.name, entry.body.type === 'directory'),
  boundaryHash: entryBoundaryHash,
};

/** The first page below an entry: of a folder's listing, or of a long recipe. */
export function topPageOf({ body }: TreeEntry): Run | undefined {
  if (body.type === 'directory') return body.top;
  return body.type === 'file' && 'top' in body.recipe ? body.recipe.top : undefined;
}
