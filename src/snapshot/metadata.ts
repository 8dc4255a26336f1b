import { constants } from 'node:fs';
import { KIB, MIB, type ByteReader, type ByteWriter } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';

// Each use of `constants` would be a lookup by name.
const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;

export interface Timestamp {
  /** Since 1970; negative before. */
  readonly seconds: number;
  readonly nanoseconds: number;
}

/** About 35 million years either way. Times beyond it are clamped, as other file systems do with theirs. */
export const MAX_SECONDS = 2 ** 50;

export type Xattrs = ReadonlyMap<RawName, Buffer>;

export const NO_XATTRS: Xattrs = new Map();
export const ACCESS_ACL = 'system.posix_acl_access' as RawName;
export const DEFAULT_ACL = 'system.posix_acl_default' as RawName;

export const MAX_FILE_BYTES = 2 ** 50;
/** The values of one file's xattrs, and their names with a NUL each. The latter is the most that listxattr(2) gives. */
export const MAX_XATTR_BYTES = { values: MIB, names: 64 * KIB };

/** What a backup keeps of every kind of file. */
export interface Metadata {
  /** The type and permission bits of `st_mode`. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly mtime: Timestamp;
  readonly atime: Timestamp;
  readonly xattrs: Xattrs;
}

export const SET_UID = 0o4000;
export const SET_GID = 0o2000;
export const SET_ID_BITS = SET_UID | SET_GID;

export function fileType(mode: number): number {
  return mode & S_IFMT;
}

export function isDirectory(mode: number): boolean {
  return fileType(mode) === S_IFDIR;
}

export function isRegularFile(mode: number): boolean {
  return fileType(mode) === S_IFREG;
}

export function isSymlink(mode: number): boolean {
  return fileType(mode) === S_IFLNK;
}

/** Other xattrs are the settings of one kind of file system. */
export function isKeptXattr(name: RawName): boolean {
  return name === ACCESS_ACL || name === DEFAULT_ACL || /^(user|trusted|security)\./.test(name);
}

export function isSameTime(first: Timestamp, second: Timestamp): boolean {
  return first.seconds === second.seconds && first.nanoseconds === second.nanoseconds;
}

export function timestampOf(epochMs: number): Timestamp {
  const seconds = Math.floor(epochMs / 1000);
  return { seconds, nanoseconds: (epochMs - seconds * 1000) * 1e6 };
}

export function writeTimestamp(writer: ByteWriter, time: Timestamp): void {
  writer.signed(time.seconds).varint(time.nanoseconds);
}

export function readTimestamp(reader: ByteReader): Timestamp {
  return { seconds: reader.signed(), nanoseconds: reader.varint() };
}

export function writeMetadata(writer: ByteWriter, metadata: Metadata): void {
  writer.varint(metadata.mode).varint(metadata.uid).varint(metadata.gid);
  writeTimestamp(writer, metadata.mtime);
  writeTimestamp(writer, metadata.atime);
  writer.varint(metadata.xattrs.size);
  if (metadata.xattrs.size === 0) return;
  const byName = [...metadata.xattrs].sort(([first], [second]) => (first < second ? -1 : 1));
  for (const [name, value] of byName) writer.name(name).blob(value);
}

function readXattr(reader: ByteReader): [RawName, Buffer] {
  return [reader.name(), Buffer.from(reader.blob())];
}

export function readMetadata(reader: ByteReader): Metadata {
  const mode = reader.varint();
  const uid = reader.varint();
  const gid = reader.varint();
  const mtime = readTimestamp(reader);
  const atime = readTimestamp(reader);
  const xattrs = reader.list(readXattr);
  return { mode, uid, gid, mtime, atime, xattrs: xattrs.length === 0 ? NO_XATTRS : new Map(xattrs) };
}
