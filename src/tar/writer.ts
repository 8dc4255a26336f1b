import { constants } from 'node:fs';
import { fileType, isDirectory } from '../snapshot/metadata.js';
import { totalLength } from '../util/bytes.js';
import { splitLastName } from '../util/raw-name.js';
import { BLOCK_BYTES, checksumOf, FIELD, paddingAfter, POSIX_MAGIC, splitDevice, TYPE } from './header.js';
import type { Member } from './member.js';
import { encodeRecords, formatTime } from './pax.js';
import { recordsOfXattrs } from './xattrs.js';

const TYPES: Partial<Record<number, string>> = {
  [constants.S_IFREG]: TYPE.file,
  [constants.S_IFLNK]: TYPE.symlink,
  [constants.S_IFCHR]: TYPE.characterDevice,
  [constants.S_IFBLK]: TYPE.blockDevice,
  [constants.S_IFDIR]: TYPE.directory,
  [constants.S_IFIFO]: TYPE.fifo,
};

export const END_OF_ARCHIVE = Buffer.alloc(2 * BLOCK_BYTES);

type Fields = Partial<Record<keyof typeof FIELD, string | number>>;

function fits(name: keyof typeof FIELD, value: string | number): boolean {
  const [, length] = FIELD[name];
  return typeof value === 'string' ? value.length <= length : value >= 0 && value < 8 ** (length - 1);
}

/** What does not fit is cut short or left zero. An extended header then has it. */
function encodeHeader(fields: Fields): Buffer {
  const block = Buffer.alloc(BLOCK_BYTES);
  const put = (name: keyof typeof FIELD, value: string | number): void => {
    const [start, length] = FIELD[name];
    const text =
      typeof value === 'string' ? value : (fits(name, value) ? value : 0).toString(8).padStart(length - 1, '0');
    block.write(text, start, length, 'latin1');
  };
  const all = { mode: 0o644, uid: 0, gid: 0, mtime: 0, magic: POSIX_MAGIC, ...fields };
  for (const [name, value] of Object.entries(all)) put(name as keyof typeof FIELD, value);
  put('checksum', checksumOf(block));
  return block;
}

export function padding(length: number): Buffer {
  return END_OF_ARCHIVE.subarray(0, paddingAfter(length));
}

/** tar has no type for a socket. */
export function hasTarType(mode: number): boolean {
  return TYPES[fileType(mode)] !== undefined;
}

/** GNU's form 1.0. A file that ends in a hole has an empty range at its end. */
function encodeSparseMap({ ranges, size }: Member): Buffer {
  const last = ranges.at(-1);
  const all = last && last.offset + last.length === size ? ranges : [...ranges, { offset: size, length: 0 }];
  const map = Buffer.from(`${all.length}\n${all.map(({ offset, length }) => `${offset}\n${length}\n`).join('')}`);
  return Buffer.concat([map, padding(map.length)]);
}

/** In pax form: all that comes before the bytes of a member's ranges. Each range but the last must be whole blocks. */
export function encodeMember(member: Member): Buffer[] {
  const { path, metadata, firstPath, ranges } = member;
  const { mode, uid, gid, mtime, atime, xattrs } = metadata;
  const records: [string, string][] = [];
  let name = `./${path}${isDirectory(mode) && path !== '' ? '/' : ''}`;
  const map = totalLength(ranges) < member.size ? [encodeSparseMap(member)] : [];
  if (map.length > 0) {
    const sparse = { major: '1', minor: '0', name, realsize: String(member.size) };
    for (const [key, value] of Object.entries(sparse)) records.push([`GNU.sparse.${key}`, value]);
    // A program that knows no holes then makes no file that passes for the real one.
    name = `./GNUSparseFile.0/${splitLastName(path).name}`.slice(0, FIELD.name[1]);
  }
  const target = firstPath === undefined ? member.target : `./${firstPath}`;
  const sized = { name, target, uid, gid, size: totalLength(map) + totalLength(ranges) };
  for (const [field, key] of [['name', 'path'], ['target', 'linkpath'], ['uid'], ['gid'], ['size']] as const) {
    if (!fits(field, sized[field])) records.push([key ?? field, String(sized[field])]);
  }
  records.push(['mtime', formatTime(mtime)], ['atime', formatTime(atime)]);
  const extended = encodeRecords(firstPath === undefined ? [...records, ...recordsOfXattrs(xattrs)] : records);
  const type = firstPath === undefined ? TYPES[fileType(mode)] : TYPE.link;
  return [
    encodeHeader({ name: './PaxHeaders/member', type: TYPE.extended, size: extended.length }),
    extended,
    padding(extended.length),
    encodeHeader({ ...sized, ...splitDevice(member.rdev), type, mode: mode & 0o7777, mtime: mtime.seconds }),
    ...map,
  ];
}
