import { hash } from 'node:crypto';
import fc from 'fast-check';
import { fingerprintOf, fingerprintsOf } from '../../dist/container/fingerprint.js';
import xxhash from 'xxhash-wasm';
import { cutChunks, gearOf, hooksOf, MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../dist/dedup/chunker.js';
import { sampleFeatures } from '../../dist/native/addon.js';
import { cutBatch } from '../../dist/native/cutting.js';
import { KIB, MIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

const KEYS = [undefined, 'k'.repeat(32)];

async function cutsOf(data, isFinal = true) {
  return (await cutChunks(data, [{ length: data.length, isFinal }])).cuts[0];
}

/** Without the holes. */
function chunksAt(data, cuts) {
  let end = 0;
  return cuts.map((cut) => data.subarray(end, (end += Math.abs(cut)))).filter((_, position) => cuts[position] > 0);
}

async function chunksOf(data) {
  return chunksAt(data, await cutsOf(data));
}

/** As docs/format.md says, for data without long runs of zeros. */
function plainCuts(data, gear) {
  const cuts = [];
  let [length, rolling] = [0, 0];
  for (const byte of data) {
    if (++length <= 2 * KIB) continue;
    rolling = (2 * rolling + gear[byte]) >>> 0;
    if (Math.clz32(rolling) < (length <= 6 * KIB ? 15 : 11) && length < 64 * KIB) continue;
    cuts.push(length);
    length = rolling = 0;
  }
  return length > 0 ? [...cuts, length] : cuts;
}

function joinHoles(cuts) {
  const joined = [];
  for (const cut of cuts) joined.push(cut < 0 && joined.at(-1) < 0 ? joined.pop() + cut : cut);
  return joined;
}

test('a batch is cut where docs/format.md says, wherever its inputs end, and each chunk gets its fingerprint', async (t) => {
  const data = seededBytes('gear', 6 * MIB).fill('no cut in this', 100 * KIB, 300 * KIB);
  const random = seededBytes('lengths', 2 * 600);
  const lengths = [MIB, 0, 1, 2 * KIB, 2 * KIB + 1, 6 * KIB, 6 * KIB + 1];
  for (let at = 0; at < random.length; at += 2) lengths.push(random.readUInt16LE(at) % (16 * KIB));
  const inputs = lengths.map((length) => ({ length, isFinal: true }));
  for (const key of KEYS) {
    const gear = Array.from({ length: 256 }, (_, byte) =>
      Buffer.from(fingerprintOf(Buffer.from(`varve gear ${byte}`), key), 'latin1').readUInt32LE(),
    );
    const { cuts, fingerprints } = await cutChunks(data, inputs, { key });
    let end = 0;
    const expected = lengths.map((length) => plainCuts(data.subarray(end, (end += length)), gear));
    t.deepEqual(cuts, expected);
    t.true(
      fingerprints ===
        chunksAt(data, cuts.flat())
          .map((chunk) => fingerprintOf(chunk, key))
          .join(''),
    );
  }
  await t.throwsAsync(cutChunks(data, [{ length: data.length + 1, isFinal: true }]), { code: 'EINVAL' });
});

test('so it is with gears that cut often, at every place in a block of the vector loop', async (t) => {
  const data = seededBytes('any cut', MIB);
  for (const shift of [3, 5, 6, 7, 8, 10, 14, 20]) {
    // Small words leave the top bits of the hash clear more often.
    const random = seededBytes(`gear ${shift}`, KIB);
    const words = Uint32Array.from(
      { length: 256 },
      (_, byte) => random.readUInt32LE(4 * byte) >>> (byte % 3 ? shift : 0),
    );
    const settings = { gear: Buffer.from(words.buffer), key: Buffer.alloc(0), findsHooks: false, thread: 'cpu' };
    const { cuts } = await cutBatch(data, [{ length: data.length, isFinal: true }], settings);
    t.deepEqual(cuts[0], plainCuts(data, words));
  }
});

test('features are the least of each transform over the sampled hashes, at any length', (t) => {
  // The gear's first word makes every hash in a run of zeros a sample.
  const [data, gear] = [
    seededBytes('features', 20 * KIB).fill(0, 9 * KIB, 19 * KIB),
    seededBytes('any gear', KIB).fill(0, 0, 4),
  ];
  const word = (number) => gear.readUInt32LE(4 * number);
  for (const length of [0, 100, 511, 512, 513, 575, 4096, 4160, 9001, 20 * KIB]) {
    const least = new Uint32Array(12).fill(2 ** 32 - 1);
    let [rolling, sampled] = [0, 0];
    for (const byte of data.subarray(0, length)) {
      if ((rolling = (2 * rolling + word(byte)) >>> 0) >= 2 ** 27) continue;
      sampled++;
      for (const feature of least.keys())
        least[feature] = Math.min(least[feature], (Math.imul(rolling, word(feature) | 1) + word(12 + feature)) >>> 0);
    }
    const features = new Int32Array(12);
    t.is(sampleFeatures(data.subarray(0, length), gear, features), sampled);
    t.deepEqual(new Uint32Array(features.buffer), least);
  }
});

test('hooks and their super-features are those that existing indexes hold', async (t) => {
  const { h32Raw } = await xxhash();
  const data = seededBytes('hooks', 3 * MIB).fill(0, MIB, MIB + 200 * KIB);
  const lengths = [2 * MIB, ...Array.from({ length: 600 }, (_, number) => 100 + (number % 60))];
  const inputs = lengths.map((length) => ({ length, isFinal: true }));
  for (const key of KEYS) {
    const gear = gearOf(key);
    const { cuts, hooks } = await cutChunks(data, inputs, { key, findsHooks: true });
    const chunks = chunksAt(data, cuts.flat());
    const expected = new Map();
    for (const [number, chunk] of chunks.entries()) {
      const features = new Int32Array(12);
      if (chunk.length < 128 || (h32Raw(chunk.subarray(-48), gear.readUInt32LE()) >>> 0) % 16 !== 0) continue;
      if (sampleFeatures(chunk, gear, features) === 0) continue;
      const keys = [0, 12].map((start) => {
        const halves = [0, 1].map((seed) => h32Raw(new Uint8Array(features.buffer, start, 12), seed));
        return Buffer.from(Uint32Array.from(halves).buffer).toString('latin1', 0, 6);
      });
      expected.set(number, keys);
    }
    t.true(expected.size > 20);
    t.deepEqual(hooks, expected);
    const spans = Uint32Array.from(chunks.flatMap((chunk) => [chunk.byteOffset - data.byteOffset, chunk.length]));
    t.deepEqual(await hooksOf(data, spans, { key }), expected);
  }
});

test('chunks are about 8 KiB, within their bounds', async (t) => {
  const cuts = await cutsOf(seededBytes('sizes', 8 * MIB), false);
  t.true(cuts.every((cut) => cut > MIN_CHUNK_BYTES && cut <= MAX_CHUNK_BYTES));
  t.true(cuts.length > 900 && cuts.length < 1150, `${cuts.length} chunks`);
});

test('an insertion changes only the chunks around it', async (t) => {
  const data = seededBytes('shift', MIB);
  const before = new Set((await chunksOf(data)).map((chunk) => hash('sha256', chunk)));
  const edited = Buffer.concat([data.subarray(0, 500_000), Buffer.from('inserted'), data.subarray(500_000)]);
  t.true((await chunksOf(edited)).filter((chunk) => !before.has(hash('sha256', chunk))).length <= 3);
});

test('the cuts do not depend on how the bytes arrive, and only zeros become holes', async (t) => {
  const stretch = fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 200 * KIB }));
  const step = fc.integer({ min: 10 * KIB, max: 300 * KIB });
  const property = fc.asyncProperty(fc.array(stretch, { maxLength: 8 }), step, async (stretches, stepBytes) => {
    const data = Buffer.concat(
      stretches.map(([isZero, size]) => (isZero ? Buffer.alloc(size) : seededBytes(size, size))),
    );
    const cuts = [];
    for (let start = 0, end = stepBytes; start < data.length; end += stepBytes) {
      for (const cut of await cutsOf(data.subarray(start, end), end >= data.length)) {
        if (cut < 0) t.true(data.subarray(start, start - cut).equals(Buffer.alloc(-cut)));
        cuts.push(cut);
        start += Math.abs(cut);
      }
    }
    t.deepEqual(joinHoles(cuts), joinHoles(await cutsOf(data)));
  });
  await fc.assert(property, propertyOptions(100));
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
