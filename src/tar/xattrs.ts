import { ACCESS_ACL, DEFAULT_ACL, isKeptXattr, MAX_XATTR_BYTES, NO_XATTRS, type Xattrs } from '../snapshot/metadata.js';
import { KIB, sumOf, totalLength } from '../util/bytes.js';
import { describeError } from '../util/errors.js';
import { MAX_NAME_BYTES, nameBytes, rawName, type RawName } from '../util/raw-name.js';
import { formatAcl, isSoundAcl, parseAcl } from './acl-text.js';

const MAX_VALUE_BYTES = 64 * KIB;
/** It says no more than the mode. */
const PLAIN_ACL_BYTES = 28;
const ACL_KEYS = [
  ['SCHILY.acl.access', ACCESS_ACL],
  ['SCHILY.acl.default', DEFAULT_ACL],
] as const;

function unescape(name: string, escapes: RegExp): RawName {
  return name.replace(escapes, (escape) => String.fromCharCode(Number.parseInt(escape.slice(1), 16))) as RawName;
}

function* xattrsIn(records: ReadonlyMap<string, RawName>): Generator<[RawName, Buffer]> {
  // bsdtar writes both forms, and escapes more of a name than GNU tar does.
  const isFromBsd = [...records.keys()].some((key) => key.startsWith('LIBARCHIVE.xattr.'));
  for (const [key, value] of records) {
    const [, writer, name = ''] = /^(SCHILY|LIBARCHIVE)\.xattr\.(.*)$/s.exec(key) ?? [];
    if (writer === 'LIBARCHIVE') yield [unescape(name, /%[0-9a-f]{2}/gi), Buffer.from(value, 'base64')];
    if (writer === 'SCHILY' && !isFromBsd) yield [unescape(name, /%25|%3D/g), nameBytes(value)];
    if (key === 'RHT.security.selinux') yield ['security.selinux' as RawName, Buffer.from(`${value}\0`, 'latin1')];
  }
}

function fits([name, value]: [RawName, Buffer]): boolean {
  const isAcl = name === ACCESS_ACL || name === DEFAULT_ACL;
  const isNamed = name.length <= MAX_NAME_BYTES && /^\w+\.[^\0]+$/.test(name);
  return isNamed && value.length <= MAX_VALUE_BYTES && (!isAcl || isSoundAcl(value));
}

/** The xattrs and ACLs in a member's extended header. `onLoss` hears of those that no file could have. */
export function xattrsFrom(records: ReadonlyMap<string, RawName>, onLoss: (problem: string) => void): Xattrs {
  if (records.size === 0) return NO_XATTRS;
  const given = new Map([...xattrsIn(records)].filter(([name]) => isKeptXattr(name)));
  for (const [key, name] of ACL_KEYS) {
    const text = records.get(key);
    try {
      if (text && !given.has(name)) given.set(name, parseAcl(text));
    } catch (error) {
      onLoss(`its ACL ${describeError(error)}`);
    }
  }
  if (given.get(ACCESS_ACL)?.length === PLAIN_ACL_BYTES) given.delete(ACCESS_ACL);
  const kept = [...given].filter(fits);
  const areTooLarge =
    sumOf(kept, ([name]) => name.length + 1) > MAX_XATTR_BYTES.names ||
    totalLength(kept.map(([, value]) => value)) > MAX_XATTR_BYTES.values;
  if (areTooLarge || kept.length < given.size) onLoss('it has xattrs that no file can have');
  return areTooLarge || kept.length === 0 ? NO_XATTRS : new Map(kept);
}

/** As GNU tar writes them, with the ACLs in both forms. */
export function recordsOfXattrs(xattrs: Xattrs): [string, string][] {
  const records = [...xattrs].map(([name, value]): [string, string] => [
    `SCHILY.xattr.${name.replaceAll('%', '%25').replaceAll('=', '%3D')}`,
    rawName(value),
  ]);
  for (const [key, name] of ACL_KEYS) {
    const acl = xattrs.get(name);
    if (acl) records.push([key, formatAcl(acl)]);
  }
  return records;
}
