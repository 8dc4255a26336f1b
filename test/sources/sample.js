import { constants } from 'node:fs';
import { holePiece } from '../../dist/snapshot/piece.js';
import { inBatches } from '../../dist/util/async.js';
import { totalLength } from '../../dist/util/bytes.js';
import { KIB, MIB, seededBytes } from '../support/data.js';

const { S_IFCHR, S_IFDIR, S_IFLNK, S_IFREG } = constants;

function metadataOf(mode, xattrs = []) {
  const [mtime, atime] = [
    { seconds: -5, nanoseconds: 123456789 },
    { seconds: 5e9, nanoseconds: 0 },
  ];
  return { mode, uid: 4321, gid: 3e9, mtime, atime, xattrs: new Map(xattrs) };
}

const file = (...parts) => ({ metadata: metadataOf(S_IFREG | 0o4750), parts });
const folder = (entries) => ({ metadata: metadataOf(S_IFDIR | 0o750), entries });
const twin = { ...file(Buffer.from('twin')), linkId: 7 };

/** A tree with one of everything. A number among a file's parts is a hole. */
export const SAMPLE = folder({
  empty: file(),
  'not utf-8 \xe9\n': { ...file(Buffer.from('odd')), metadata: metadataOf(S_IFREG, [['user.\xfe', Buffer.from([0])]]) },
  large: file(seededBytes('head', 3 * MIB), 2 * MIB, seededBytes('tail', 70 * KIB), MIB),
  link: { metadata: metadataOf(S_IFLNK | 0o777), target: 'gone/\xff' },
  device: { metadata: metadataOf(S_IFCHR | 0o600), rdev: 259 },
  twin,
  sub: folder({ twin, bare: folder({}) }),
  many: folder(Object.fromEntries(Array.from({ length: 700 }, (_, number) => [number, file()]))),
});

function bodyOf({ entries, parts, target, rdev }) {
  if (parts) {
    const pieces = parts.map((part) => (Buffer.isBuffer(part) ? part : holePiece(part)));
    return {
      type: 'file',
      size: totalLength(pieces),
      async *contents() {
        yield* inBatches(pieces, 2);
      },
    };
  }
  if (entries === undefined) return target ? { type: 'symlink', target } : { type: 'special', rdev };
  const all = Object.entries(entries).map(([name, own]) => ({
    name,
    metadata: own.metadata,
    linkId: own.linkId,
    body: bodyOf(own),
  }));
  return {
    type: 'directory',
    async *entries() {
      yield* inBatches(all, 100);
    },
  };
}

/** The sample as a source that gives bytes. */
export const SAMPLE_SOURCE = { metadata: SAMPLE.metadata, top: bodyOf(SAMPLE) };
