import { encodeContainer, splitContainer } from '../../dist/container/container.js';
import { checkWord, fingerprintOf } from '../../dist/container/fingerprint.js';
import { runBytes } from '../../dist/container/frame-chunks.js';
import { decodeFrame, encodeFrame } from '../../dist/container/frame.js';
import { DamageError } from '../../dist/util/errors.js';
import { seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

const ADDRESS = { container: 2 ** 24, number: 0 };
const CHUNKS = [Buffer.from('text '.repeat(100)), seededBytes('chunk', 100)];
const FRAME = {
  kind: 'data',
  scope: 7,
  offsets: [0, 500, 600],
  deltas: new Set([0]),
  fingerprints: Buffer.from(CHUNKS.map((chunk) => fingerprintOf(chunk)).join(''), 'latin1'),
  data: Buffer.concat(CHUNKS),
};

for (const compression of ['zstd', 'off']) {
  test(`${compression}: a frame comes back whole, and any flipped byte or cut is damage`, (t) => {
    const stored = encodeFrame(FRAME, ADDRESS, compression);
    t.deepEqual(decodeFrame(stored, ADDRESS), FRAME);
    for (let position = 0; position < stored.length; position++) {
      const flipped = Buffer.from(stored);
      flipped[position] ^= 1;
      t.throws(() => decodeFrame(flipped, ADDRESS), { instanceOf: DamageError });
      t.throws(() => decodeFrame(stored.subarray(0, position), ADDRESS), { instanceOf: DamageError });
    }
  });
}

test('a frame in the wrong place is damage', (t) => {
  const stored = encodeFrame(FRAME, ADDRESS, 'zstd');
  t.throws(() => decodeFrame(stored, { ...ADDRESS, number: 1 }), { instanceOf: DamageError });
  t.throws(() => decodeFrame(stored, { ...ADDRESS, container: 2 ** 25 }), { instanceOf: DamageError });
});

test('a reference to other chunks of the same length is damage', (t) => {
  const run = { container: ADDRESS.container, slot: 1, count: 1, length: 100, check: checkWord(FRAME.fingerprints, 1) };
  t.deepEqual(runBytes(FRAME, run), CHUNKS[1]);
  t.throws(() => runBytes(FRAME, { ...run, check: run.check + 1 }), { instanceOf: DamageError });
});

test('a container outlives its directory', (t) => {
  const frames = [0, 1].map((number) => encodeFrame(FRAME, { ...ADDRESS, number }, 'zstd'));
  const container = Buffer.concat(encodeContainer(ADDRESS.container, frames));
  container[container.length - 1] ^= 1;
  const split = splitContainer(ADDRESS.container, container);
  t.is(split.layout, undefined);
  t.deepEqual(split.frames.slice(0, 2), frames);
});
