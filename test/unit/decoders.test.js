import fc from 'fast-check';
import { readIds, writeIds } from '../../dist/container/container-id.js';
import { decodeDirectory, encodeContainer, splitContainer } from '../../dist/container/container.js';
import { applyDifference, decodeDelta, differenceOf, encodeDelta } from '../../dist/container/delta.js';
import { chunksAt } from '../../dist/container/frame-chunks.js';
import { decodeFrame, encodeFrame } from '../../dist/container/frame.js';
import { parseRequest, parseResponse } from '../../dist/control/protocol.js';
import { Sealer } from '../../dist/crypto/cipher.js';
import { decodeDeletions, encodeDeletions } from '../../dist/index/deletion-table.js';
import { decodePage, LINK_CODEC } from '../../dist/snapshot/page.js';
import { PIECE_CODEC } from '../../dist/snapshot/recipe.js';
import { decodeRenameRecord, decodeSnapshotRecord } from '../../dist/snapshot/snapshot-record.js';
import { encodeEntry, ENTRY_CODEC } from '../../dist/snapshot/tree-entry.js';
import { decodeStripe, encodeParityFile } from '../../dist/store/array/stripe.js';
import { ByteReader, ByteWriter } from '../../dist/util/bytes.js';
import { encodeCheckedJson, stampChecksum } from '../../dist/util/checksum.js';
import { DamageError, UserError } from '../../dist/util/errors.js';
import { MIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

const ADDRESS = { container: 2 ** 24, number: 0 };
const RUN = { container: 2 ** 24, slot: 3, count: 1, length: 900, check: 7 };
const DELTA_RUN = { ...RUN, delta: { storedLength: 40, base: RUN } };
const TIME = { seconds: -5, nanoseconds: 7 };
const METADATA = { uid: 1, gid: 2, mtime: TIME, atime: TIME, xattrs: new Map([['user.a', Buffer.from('b')]]) };
const PIECES = [
  { skip: 0, length: 5 },
  { run: RUN, skip: 0, length: 900 },
  { run: DELTA_RUN, skip: 1, length: 8 },
];
const entry = (mode, body) => ({ name: 'name', metadata: { ...METADATA, mode }, hardLink: { id: 3, count: 2 }, body });
const FOLDER = entry(0o40755, {
  type: 'directory',
  top: RUN,
  descendants: 2,
  files: 1,
  subdirectories: 1,
  logicalBytes: 9,
});
const ENTRIES = [
  FOLDER,
  entry(0o100644, { type: 'file', size: 913, allocatedBytes: 908, recipe: { pieces: PIECES } }),
  entry(0o120777, { type: 'symlink', target: 'there' }),
];
const BASE = Buffer.from('a line of the base\n'.repeat(40));
const TARGET = Buffer.concat([BASE, Buffer.from('and more')]);
const DELTA = encodeDelta({ length: TARGET.length, base: RUN, difference: differenceOf(TARGET, BASE) });
const FRAME = encodeFrame(
  {
    kind: 'data',
    scope: 5,
    offsets: [0, BASE.length, BASE.length + DELTA.length],
    deltas: new Set([1]),
    fingerprints: seededBytes('fingerprints', 64),
    data: Buffer.concat([BASE, DELTA]),
  },
  ADDRESS,
  'zstd',
);

function pageOf(codec, items) {
  const writer = new ByteWriter().varint(codec.tag);
  for (const item of items) codec.write(writer, item);
  return writer.finish();
}

/** A checksum would stop nearly every input at the door, so these get a right one. */
function stamped(bytes) {
  if (bytes.length >= 8) stampChecksum(bytes, ADDRESS.container);
  return bytes;
}

function asCheckedJson(bytes) {
  try {
    return encodeCheckedJson(JSON.parse(bytes));
  } catch {
    return bytes;
  }
}

const json = (value) => Buffer.from(JSON.stringify(value));
const RECORD = { sequence: 1, dataset: 'd', name: 'n', time: 't', root: encodeEntry(FOLDER).toString('base64') };
const STRIPE = { name: 'stripes/ab/cd', members: [{ name: 'c', slot: 0, size: 8, version: 'ff' }], paritySlots: [1] };

/** Each is a sound input, and its decoder. */
const DECODERS = {
  frame: [FRAME, (bytes) => chunksAt(decodeFrame(stamped(bytes), ADDRESS), ADDRESS)],
  container: [
    Buffer.concat(encodeContainer(ADDRESS.container, [FRAME])),
    (bytes) => splitContainer(ADDRESS.container, bytes).frames.map((frame) => decodeFrame(frame, ADDRESS)),
  ],
  'container directory': [
    encodeContainer(ADDRESS.container, [FRAME, FRAME]).at(-1),
    (bytes) => decodeDirectory(ADDRESS.container, stamped(bytes)),
  ],
  tree: [pageOf(ENTRY_CODEC, ENTRIES), (bytes) => decodePage(ENTRY_CODEC, bytes)],
  'upper page': [
    pageOf(LINK_CODEC, [{ firstKey: 'a', span: 4, page: RUN }]),
    (bytes) => decodePage(ENTRY_CODEC, bytes),
  ],
  recipe: [pageOf(PIECE_CODEC, PIECES), (bytes) => decodePage(PIECE_CODEC, bytes)],
  delta: [
    DELTA,
    (bytes) => {
      const { difference, length } = decodeDelta(bytes);
      return applyDifference(difference, BASE, length);
    },
  ],
  'snapshot record': [json(RECORD), (bytes) => decodeSnapshotRecord(asCheckedJson(bytes))],
  'rename record': [
    json({ sequence: 1, renames: [['a', 'b']], withSnapshots: [] }),
    (bytes) => decodeRenameRecord(asCheckedJson(bytes)),
  ],
  'summary manifest': [writeIds(new ByteWriter(), [5, 2 ** 40, 9]).finish(), (bytes) => readIds(new ByteReader(bytes))],
  'deletion table': [encodeDeletions({ bytes: 9, masks: [5n, ~6n] }), decodeDeletions],
  'stripe header': [encodeParityFile(STRIPE, Buffer.alloc(8)), decodeStripe],
  'sealed value': [new Sealer(BASE).seal(TARGET), (bytes) => new Sealer(BASE).open(bytes)],
  'control request': [json({ command: 'commit', args: ['d'] }), (bytes) => parseRequest(String(bytes))],
  'control response': [json({ failure: { message: 'm', isDamage: false } }), (bytes) => parseResponse(String(bytes))],
};

const HUGE_VARINT = [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f];
const inserted = fc.oneof(fc.array(fc.nat(255), { maxLength: 3 }), fc.constantFrom([0], [0xff], [0x7f], HUGE_VARINT));
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), inserted), { minLength: 1, maxLength: 3 });

for (const [name, [sound, decode]] of Object.entries(DECODERS)) {
  test(`${name}: a cut or mutated input gives a typed error, and takes little memory`, (t) => {
    t.truthy(decode(Buffer.from(sound)));
    let refusals = 0;
    const attemptDecoding = (bytes) => {
      const before = process.memoryUsage.rss();
      try {
        decode(Buffer.from(bytes));
      } catch (error) {
        if (!(error instanceof DamageError || error instanceof UserError)) throw error;
        refusals++;
      }
      return process.memoryUsage.rss() - before < 64 * MIB;
    };
    for (let length = 0; length < sound.length; length++) t.true(attemptDecoding(sound.subarray(0, length)));
    const edited = (list) =>
      list.reduce((bytes, [at, count, put]) => bytes.toSpliced(at % sound.length, count, ...put), [...sound]);
    fc.assert(
      fc.property(edits, (list) => attemptDecoding(edited(list))),
      propertyOptions(1500),
    );
    t.true(refusals > 0);
  });
}
