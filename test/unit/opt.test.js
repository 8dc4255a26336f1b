import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { lruPolicy } from '../../dist/read/cache-policy.js';
import { FRAME_OVERHEAD_BYTES, FrameCache } from '../../dist/read/frame-cache.js';
import { optPolicy } from '../../dist/read/opt-policy.js';
import { MIB, propertyOptions } from '../support/data.js';
import { test } from '../support/test.js';

const FRAME = Buffer.alloc(100);

/** The fewest loads with which any cache of `slots` containers serves a sequence. It tries every eviction. */
function fewestLoads(sequence, slots, cached = []) {
  if (sequence.length === 0) return 0;
  const [wanted, ...rest] = sequence;
  if (cached.includes(wanted)) return fewestLoads(rest, slots, cached);
  const choices = cached.length < slots ? [cached] : cached.map((_, victim) => cached.toSpliced(victim, 1));
  return 1 + Math.min(...choices.map((kept) => fewestLoads(rest, slots, [...kept, wanted])));
}

/** Reads a file of one frame from each container in turn, through the real cache. */
async function loadsThrough(policy, sequence, slots) {
  let loads = 0;
  const load = async () => (loads++, new Map([[0, FRAME]]));
  const cache = new FrameCache(
    { group: load, whole: load },
    {
      capacityBytes: slots * (FRAME.length + FRAME_OVERHEAD_BYTES),
      policy,
      readAhead: { reads: 0, bytes: 0, share: 0 },
    },
  );
  // Belady's optimum is for loading on demand.
  cache.prefetch = () => false;
  const pieces = sequence.map((container, entry) => ({ entry, offset: MIB, length: MIB, run: { container, slot: 0 } }));
  const source = { id: 1, isReadWhole: true, walk: () => [pieces].values() };
  for (const [entry, container] of sequence.entries()) {
    cache.policy.noteRead(source, { entry, offset: 0, length: MIB, reachesEnd: true });
    await cache.get({ container, number: 0 }, true);
  }
  return loads;
}

test('OPT loads as few containers as a search of all evictions', async (t) => {
  const sequences = fc.array(fc.nat(5), { minLength: 8, maxLength: 14 });
  const property = fc.asyncProperty(sequences, fc.integer({ min: 1, max: 4 }), async (sequence, slots) => {
    t.is(await loadsThrough(optPolicy, sequence, slots), fewestLoads(sequence, slots));
  });
  await fc.assert(property, propertyOptions(300));
});

test('a loop that is one too long for the cache defeats LRU but not OPT', async (t) => {
  const loop = [0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3];
  t.is(await loadsThrough(lruPolicy, loop, 3), 12);
  t.is(await loadsThrough(optPolicy, loop, 3), 6);
});

test('a distant store is asked for the pages of all subfolders at once, and for each once', async (t) => {
  const ends = [];
  const group = ({ number }) => new Promise((resolve) => ends.push(() => resolve(new Map([[number, FRAME]]))));
  const readAhead = { reads: 4, bytes: MIB, share: 1 };
  const cache = new FrameCache(
    { group },
    { capacityBytes: 64 * MIB, policy: optPolicy, readAhead, isElsewhere: () => false },
  );
  const addresses = Array.from({ length: 6 }, (_, container) => ({ container, number: 0 }));
  for (const address of [...addresses, ...addresses]) cache.expect(address);
  t.is(ends.length, 4);
  for (const end of ends) await setImmediate(end());
  t.is(ends.length, 6);
  t.true(addresses.every((address) => cache.has(address)));
});
