import { setImmediate } from 'node:timers/promises';
import { encodeContainer } from '../../dist/container/container.js';
import { fingerprintOf } from '../../dist/container/fingerprint.js';
import { encodeFrame } from '../../dist/container/frame.js';
import { Layouts } from '../../dist/container/layouts.js';
import { markDisposable } from '../../dist/native/disposable.js';
import { lruPolicy } from '../../dist/read/cache-policy.js';
import { DecodedFrames } from '../../dist/read/decoded-frames.js';
import { FrameCache } from '../../dist/read/frame-cache.js';
import { FrameFetcher } from '../../dist/read/frame-fetcher.js';
import { optPolicy } from '../../dist/read/opt-policy.js';
import { DamageError } from '../../dist/util/errors.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

const container = 2 ** 24;

function storedFrame(number, data, compression = 'off') {
  const fingerprints = Buffer.from(fingerprintOf(data), 'latin1');
  const frame = { kind: 'data', scope: 0, offsets: [0, data.length], deltas: new Set(), fingerprints, data };
  return encodeFrame(frame, { container, number }, compression);
}

test('a frame that is read where it lies is verified, and its memory is never used for another', (t) => {
  const decoded = new DecodedFrames(
    () => 300 * KIB,
    () => Infinity,
  );
  // As stored, it has just the size of a block for decompressing.
  const overhead = storedFrame(0, Buffer.alloc(127 * KIB)).length - 127 * KIB;
  const data = seededBytes('plain', 128 * KIB - overhead);
  const plain = storedFrame(0, data);
  t.is(decoded.decodeLasting(plain, { container, number: 0 }).data.buffer, plain.buffer);
  for (let number = 1; number < 8; number++) {
    decoded.decodeLasting(storedFrame(number, Buffer.alloc(128 * KIB, number), 'zstd'), { container, number });
    decoded.recycle();
  }
  t.true(data.equals(decoded.decodeLasting(plain, { container, number: 0 }).data));

  const flipped = storedFrame(0, data);
  flipped[1000] ^= 1;
  t.throws(() => decoded.decodeLasting(flipped, { container, number: 0 }), { instanceOf: DamageError });
});

test('the first frame of an unknown container takes one read, however many follow it', async (t) => {
  for (const count of [1, 4]) {
    const frames = Array.from({ length: count }, (_, number) => storedFrame(number, seededBytes(number, 512 * KIB)));
    const bytes = Buffer.concat(encodeContainer(container, frames));
    let reads = 0;
    const store = { read: async (_, { offset, length }) => (reads++, bytes.subarray(offset).subarray(0, length)) };
    const fetched = await new FrameFetcher(store, new Layouts(store), 4 * MIB).group({ container, number: 0 }, []);
    t.true(fetched.get(0).equals(frames[0]));
    t.is(reads, 1);
  }
});

test('prefetching goes on while the reader waits', async (t) => {
  const ends = [];
  const group = () => new Promise((resolve) => ends.push(() => resolve(new Map([[0, Buffer.alloc(100)]]))));
  const readAhead = { reads: 2, bytes: MIB, share: 1 };
  const cache = new FrameCache(
    { group },
    { capacityBytes: 64 * MIB, policy: optPolicy, readAhead, isElsewhere: () => false },
  );
  const pieces = [1, 2, 3, 4].map((own) => ({
    entry: 0,
    offset: own * 100,
    length: 100,
    run: { container: own, slot: 0 },
  }));
  const source = { id: 0, isReadWhole: true, walk: () => [pieces].values() };
  cache.policy.noteRead(source, { entry: 0, offset: 0, length: 100, reachesEnd: false });
  await cache.policy.planning;
  t.is(ends.length, 2);
  await setImmediate(ends[1]());
  t.is(ends.length, 3);
});

test('the cache copies frames out of all but its latest reads', async (t) => {
  const reads = Array.from({ length: 12 }, (_, seed) => seededBytes(seed, 256 * KIB));
  const framesOf = (read) => [read.subarray(0, 20 * KIB), read.subarray(100 * KIB, 120 * KIB)];
  const cache = new FrameCache(
    { whole: async (own) => new Map(framesOf(reads[own]).entries()) },
    { capacityBytes: 3 * MIB, policy: lruPolicy, readAhead: { reads: 0, bytes: 0, share: 0 } },
  );
  for (const own of reads.keys()) await cache.get({ container: own, number: 0 }, false);

  const kept = reads.map((_, own) => [0, 1].map((number) => cache.get({ container: own, number }, false)));
  t.deepEqual(kept, reads.map(framesOf));
  const uncopied = [...reads.keys()].filter((own) => kept[own].some(({ buffer }) => buffer === reads[own].buffer));
  t.deepEqual(uncopied, [10, 11]);
});

test('the cache frees the reads that it is done with, but none that their store may still need', async (t) => {
  const data = (own) => seededBytes(own, 256 * KIB);
  const reads = Array.from({ length: 6 }, (_, own) => Buffer.from(data(own)));
  const ofStore = 1;
  reads.filter((_, own) => own !== ofStore).forEach(markDisposable);
  const cache = new FrameCache(
    { whole: async (own) => new Map([[0, reads[own].subarray(0, 20 * KIB)]]) },
    // Each read is too large to stay uncopied, even while its reader waits.
    { capacityBytes: MIB, policy: lruPolicy, readAhead: { reads: 0, bytes: 0, share: 0 } },
  );
  const assertFrame = (own) => (frame) => t.true(frame.equals(data(own).subarray(0, 20 * KIB)));
  await Promise.all(reads.map((_, own) => cache.get({ container: own, number: 0 }, false).then(assertFrame(own))));
  await setImmediate();

  t.deepEqual(
    [...reads.keys()].filter((own) => reads[own].length > 0),
    [ofStore],
  );
  for (const own of reads.keys()) assertFrame(own)(cache.get({ container: own, number: 0 }, false));
});

test('decompressed frames give up room that the cache has taken back', (t) => {
  let capacityBytes = 8 * 130 * KIB;
  const decoded = new DecodedFrames(
    () => capacityBytes,
    () => Infinity,
  );
  const addresses = Array.from({ length: 9 }, (_, number) => ({ container, number }));
  const decode = (address) => decoded.decode(storedFrame(address.number, Buffer.alloc(128 * KIB), 'zstd'), address);
  const kept = () => addresses.filter((address) => decoded.has(address));
  addresses.slice(0, 8).forEach(decode);
  t.is(kept().length, 8);
  capacityBytes /= 4;
  decode(addresses[8]);
  t.deepEqual(kept(), addresses.slice(7));
});
