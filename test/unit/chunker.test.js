import { hash } from 'node:crypto';
import fc from 'fast-check';
import { fingerprintOf, fingerprintsOf } from '../../dist/container/fingerprint.js';
import { cutChunks, MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../dist/dedup/chunker.js';
import { findCut } from '../../dist/native/addon.js';
import { KIB, MIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

function chunksOf(data) {
  let end = 0;
  return cutChunks(data, true).map((cut) => data.subarray(end, (end += Math.abs(cut))));
}

function joinHoles(cuts) {
  const joined = [];
  for (const cut of cuts) joined.push(cut < 0 && joined.at(-1) < 0 ? joined.pop() + cut : cut);
  return joined;
}

test('the native loop cuts where docs/format.md says', (t) => {
  const gear = Array.from({ length: 256 }, (_, byte) => hash('sha256', `varve gear ${byte}`, 'buffer').readUInt32LE());
  const data = seededBytes('gear', 2 * MIB);
  const expected = [];
  let length = 0;
  let rolling = 0;
  for (const byte of data) {
    if (++length <= 2 * KIB) continue;
    rolling = (2 * rolling + gear[byte]) >>> 0;
    if (Math.clz32(rolling) < (length <= 6 * KIB ? 15 : 11) && length < 64 * KIB) continue;
    expected.push(length);
    length = rolling = 0;
  }
  t.deepEqual(cutChunks(data, true), [...expected, length]);
});

test('the search for a cut agrees with a plain loop at any bounds', (t) => {
  const [data, gear] = [seededBytes('bounds', 8 * KIB), seededBytes('any gear', KIB)];
  const random = seededBytes('cases', 6 * 3000);
  for (let at = 0; at < random.length; at += 6) {
    const start = random[at];
    const lenientFrom = start + (at % 4 ? 64 * (random[at + 1] % 32) : 7 * random[at + 1]);
    const end = lenientFrom + (random.readUInt16LE(at + 2) % 4096);
    const masks = [-1 << (32 - 6 - (random[at + 4] % 8)), -1 << (32 - 4 - (random[at + 5] % 8))];
    let [position, rolling] = [start, 0];
    while (position < end) {
      rolling = (2 * rolling + gear.readUInt32LE(4 * data[position])) | 0;
      if ((rolling & masks[position++ < lenientFrom ? 0 : 1]) === 0) break;
    }
    t.is(findCut(data, gear, start, lenientFrom, end, ...masks), position);
  }
});

test('chunks are about 8 KiB, within their bounds', (t) => {
  const cuts = cutChunks(seededBytes('sizes', 8 * MIB), false);
  t.true(cuts.every((cut) => cut > MIN_CHUNK_BYTES && cut <= MAX_CHUNK_BYTES));
  t.true(cuts.length > 900 && cuts.length < 1150, `${cuts.length} chunks`);
});

test('an insertion changes only the chunks around it', (t) => {
  const data = seededBytes('shift', MIB);
  const before = new Set(chunksOf(data).map((chunk) => hash('sha256', chunk)));
  const edited = Buffer.concat([data.subarray(0, 500_000), Buffer.from('inserted'), data.subarray(500_000)]);
  t.true(chunksOf(edited).filter((chunk) => !before.has(hash('sha256', chunk))).length <= 3);
});

test('the cuts do not depend on how the bytes arrive, and only zeros become holes', (t) => {
  const stretch = fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 200 * KIB }));
  const step = fc.integer({ min: 10 * KIB, max: 300 * KIB });
  const property = fc.property(fc.array(stretch, { maxLength: 8 }), step, (stretches, stepBytes) => {
    const data = Buffer.concat(
      stretches.map(([isZero, size]) => (isZero ? Buffer.alloc(size) : seededBytes(size, size))),
    );
    const cuts = [];
    for (let start = 0, end = stepBytes; start < data.length; end += stepBytes) {
      for (const cut of cutChunks(data.subarray(start, end), end >= data.length)) {
        if (cut < 0) t.true(data.subarray(start, start - cut).equals(Buffer.alloc(-cut)));
        cuts.push(cut);
        start += Math.abs(cut);
      }
    }
    t.deepEqual(joinHoles(cuts), joinHoles(cutChunks(data, true)));
  });
  fc.assert(property, propertyOptions(100));
});

test('the native SHA-256 agrees with Node for every way of padding, and for any mix of lengths', (t) => {
  const data = seededBytes('digests', 256 * KIB);
  const check = (spans, key) => {
    const expected = spans.map(([start, length]) => fingerprintOf(data.subarray(start, start + length), key));
    t.is(fingerprintsOf(data, Uint32Array.from(spans.flat()), key), expected.join(''));
  };
  const everyLength = Array.from({ length: 260 }, (_, length) => [length, length]);
  check(everyLength, undefined);
  for (const span of everyLength) check([span], undefined);

  const span = fc.tuple(fc.nat(128 * KIB), fc.oneof(fc.nat(200), fc.nat(MAX_CHUNK_BYTES)));
  const key = fc.constantFrom(undefined, 'k'.repeat(32));
  fc.assert(fc.property(fc.array(span, { maxLength: 40, size: 'max' }), key, check), propertyOptions(100));
  t.throws(() => fingerprintsOf(data, Uint32Array.of(data.length - 1, 2), undefined), { code: 'EINVAL' });
});
