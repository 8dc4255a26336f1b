import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { verify } from '../../dist/check/verify.js';
import { KIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { Datasets } from './datasets.js';

/** Few enough that the same bytes come back after they have died. Editions of one text are similar, and make deltas. */
function contentsOf({ text, edition }) {
  const bytes = seededBytes(text, (30 + 25 * text) * KIB);
  for (let offset = 1000; edition > 0 && offset < bytes.length; offset += 6 * KIB * edition) bytes[offset] ^= edition;
  return bytes;
}

const dataset = fc.constantFrom('a', 'a', 'b');
const name = fc.constantFrom('f', 'g', 'sub/f', 'sub/g');
const contents = fc.record({ text: fc.nat(3), edition: fc.nat(2) });
const write = fc.tuple(dataset, name, contents);
const job = fc.oneof(
  { weight: 5, arbitrary: fc.tuple(fc.constant('commit'), dataset) },
  { weight: 4, arbitrary: fc.tuple(fc.constant('forget'), fc.nat()) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('collect')) },
);

const step = (weight, kind, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(kind), ...args) });
const steps = fc.oneof(
  step(8, 'write', write),
  step(3, 'remove', dataset, name),
  step(8, 'run', job),
  step(4, 'race', job, fc.array(fc.tuple(fc.nat(12), write), { minLength: 1, maxLength: 3 }), fc.option(dataset)),
  step(2, 'crash', job, fc.nat(8)),
  step(1, 'copyBack', fc.nat(), dataset, name),
  step(1, 'holdOpen', fc.nat()),
  step(1, 'letGo'),
  step(1, 'rebuild'),
);

const threads = threadsForFile();
const STEP_COUNT = process.env.SLOW ? 60 : 30;
const MODES = [{}, {}, { dedup: 'deferred' }, { dedupScope: 'dataset' }];

const STEPS = {
  write: (datasets, [set, path, given]) => datasets.write(set, path, contentsOf(given)),
  remove: (datasets, set, path) => datasets.remove(set, path),
  run: (datasets, [kind, ...args]) => datasets[kind](...args),
  copyBack: (datasets, ...args) => datasets.copyBack(...args),
  holdOpen: (datasets, choice) => datasets.holdOpen(choice),
  letGo: (datasets) => datasets.letGo(),

  /** Writers, and perhaps a commit, beside a forget or a collection. */
  async race(datasets, running, writes, committed) {
    if (running[0] === 'commit') return STEPS.run(datasets, running);
    const writing = async () => {
      for (const [delayMs, one] of writes) await sleep(delayMs).then(() => STEPS.write(datasets, one));
      if (committed) await datasets.commit(committed);
    };
    await Promise.all([STEPS.run(datasets, running), writing()]);
  },

  crash: (datasets, running, writesLeft) => datasets.crashDuring(() => STEPS.run(datasets, running), writesLeft),

  async rebuild(datasets) {
    for (const set of ['a', 'b']) await datasets.commit(set);
    await datasets.reopen((repository) => rm(join(repository, 'index'), { recursive: true }));
  },
};

test('whatever is written, committed, forgotten, collected or cut off, all that should be alive reads back', async (t) => {
  const work = await scratchFolder(t);
  const seen = { freedBytes: 0, rewrittenBytes: 0, deltas: 0 };
  let round = 0;
  const property = fc.asyncProperty(
    fc.array(steps, { minLength: STEP_COUNT, maxLength: STEP_COUNT + 10 }),
    async (sequence) => {
      const repository = join(work, String(++round));
      const datasets = await Datasets.create(repository, seen, MODES[round % MODES.length], threads);
      try {
        for (const [position, [kind, ...args]] of sequence.entries()) {
          await STEPS[kind](datasets, ...args);
          t.deepEqual(await datasets.unreadable(), [], `after step ${position}, ${kind}`);
        }
        t.like(await verify(datasets.parts), { problems: [], damagedPaths: [], ok: true });
        t.deepEqual(await datasets.containersLeftAfterEmptying(), []);
      } finally {
        await datasets.close();
        await rm(repository, { recursive: true });
      }
    },
  );
  await fc.assert(property, { ...propertyOptions(4), endOnFailure: true });
  t.true(
    Object.values(seen).every((count) => count > 0),
    JSON.stringify(seen),
  );
});
