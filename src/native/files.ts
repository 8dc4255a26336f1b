import { constants } from 'node:os';
import { NO_NAME, rawName, type RawName } from '../util/raw-name.js';
import { checked, systemError } from './addon.js';
import { addonCalls } from './load.js';

/** What files.c exports. A negative number is an errno. */
interface FileCalls {
  openAt(folder: number, name: RawName, isFolder: 0 | 1): number;
  statAt(folder: number, name: RawName, into: Float64Array): number;
  listNames(folder: number): Buffer | number;
  readLinkAt(folder: number, name: RawName): string | number;
  readXattr(descriptor: number, name: RawName, key: RawName): string | number;
  seek(file: number, offset: number, wantsHole: 0 | 1): number;
  readAt(file: number, into: Buffer, start: number, length: number, offset: number, mayWait: 0 | 1): number;
  startWriteback(file: number): number;
  close(descriptor: number): number;
  countCachedPages(file: number, offset: number, length: number): number;
  advise(file: number, offset: number, length: number, isNeeded: 0 | 1): number;
}

interface Time {
  readonly seconds: number;
  readonly nanoseconds: number;
}

export interface FileStatus {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly nameCount: number;
  readonly size: number;
  readonly rdev: number;
  readonly device: number;
  /** Folded into 53 bits. */
  readonly ino: number;
  readonly mtime: Time;
  readonly atime: Time;
  readonly ctime: Time;
}

const { EAGAIN, ENODATA, ENOTSUP, ENXIO } = constants.errno;
const NAME_BYTES_PER_STEP = 32_768;
const calls = addonCalls<FileCalls>();
const fields = new Float64Array(14);

function textOf(result: string | number): RawName {
  if (typeof result === 'number') throw systemError(result);
  return result as RawName;
}

function splitAtNuls(list: RawName): RawName[] {
  return list === NO_NAME ? [] : (list.slice(0, -1).split('\0') as RawName[]);
}

/** For reading. It follows no symlink, and keeps the atime if the caller owns the file. */
export function openAt(folder: number, name: RawName, kind: 'file' | 'folder'): number {
  return checked(calls.openAt(folder, name, kind === 'folder' ? 1 : 0));
}

function field(position: number): number {
  return fields[position] ?? 0;
}

/** Of a name in a folder, or without one of the descriptor itself. It follows no symlink. */
export function statAt(descriptor: number, name = NO_NAME): FileStatus {
  checked(calls.statAt(descriptor, name, fields));
  return {
    mode: field(0),
    uid: field(1),
    gid: field(2),
    nameCount: field(3),
    size: field(4),
    rdev: field(5),
    device: field(6),
    ino: field(7),
    mtime: { seconds: field(8), nanoseconds: field(9) },
    atime: { seconds: field(10), nanoseconds: field(11) },
    ctime: { seconds: field(12), nanoseconds: field(13) },
  };
}

function* namesIn(list: Buffer): Generator<RawName> {
  for (let start = 0; start < list.length;) {
    const end = list.indexOf(0, Math.min(start + NAME_BYTES_PER_STEP, list.length - 1)) + 1;
    yield* splitAtNuls(rawName(list, start, end)).filter((name) => name !== '.' && name !== '..');
    start = end;
  }
}

/** In byte order, without `.` and `..`. The folder is read at once. */
export function listNames(folder: number): Iterable<RawName> {
  const list = calls.listNames(folder);
  if (typeof list === 'number') throw systemError(list);
  return namesIn(list);
}

export function readLinkAt(folder: number, name: RawName): RawName {
  return textOf(calls.readLinkAt(folder, name));
}

/** The arguments are those of `statAt`. */
export function listXattrs(descriptor: number, name: RawName): RawName[] {
  const list = calls.readXattr(descriptor, name, NO_NAME);
  return list === -ENOTSUP ? [] : splitAtNuls(textOf(list));
}

/** Undefined if it has been removed since it was listed. */
export function readXattr(descriptor: number, name: RawName, key: RawName): Buffer | undefined {
  const value = calls.readXattr(descriptor, name, key);
  return value === -ENODATA ? undefined : Buffer.from(textOf(value), 'latin1');
}

/** The first range at or after an offset that is no hole. On a file system that cannot tell, that is all the rest. */
export function nextData(file: number, offset: number): { start: number; end: number } | undefined {
  const start = calls.seek(file, offset, 0);
  if (start === -ENXIO) return undefined;
  const end = start < offset ? -1 : calls.seek(file, start, 1);
  return end > start ? { start, end } : { start: offset, end: Infinity };
}

/** pread(2). */
export function readAt(file: number, into: Buffer, start: number, length: number, offset: number): number {
  return checked(calls.readAt(file, into, start, length, offset, 1));
}

const ONE_BYTE = Buffer.alloc(1);

/** As much of that as is in the page cache. Undefined if the file system does not say. */
export function readCachedAt(
  file: number,
  into: Buffer,
  start: number,
  length: number,
  offset: number,
): number | undefined {
  const result = calls.readAt(file, into, start, length, offset, 0);
  return result === -EAGAIN ? 0 : result < 0 ? undefined : result;
}

/**
 * Whether the byte at an offset was missing from the page cache. Neither way to ask is enough alone. On newer kernels a
 * read that does not wait sets the disk to work, which may be done before it returns. And overlayfs counts no pages.
 */
export function isUncachedAt(file: number, offset: number): boolean {
  const pages = calls.countCachedPages(file, offset, 1);
  if (pages > 0) return false;
  if (readCachedAt(file, ONE_BYTE, 0, 1, offset) === 0) return true;
  return pages === 0 && calls.countCachedPages(file, offset, 1) > 0;
}

/** Has the kernel start to write out a file's dirty pages, which makes them clean. */
export function startWriteback(file: number): void {
  calls.startWriteback(file);
}

/** For one that was only read. Node's own call takes twice as long. */
export function closeFile(descriptor: number): void {
  calls.close(descriptor);
}

/** Has the kernel start to read a range. */
export function readAhead(file: number, offset: number, length: number): void {
  calls.advise(file, offset, length, 1);
}

export function dropFromCache(file: number, offset: number, length: number): void {
  if (length > 0) calls.advise(file, offset, length, 0);
}
