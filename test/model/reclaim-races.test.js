import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { Datasets } from './datasets.js';

const threads = threadsForFile();
const TEXT = seededBytes('text', 100 * KIB);
const EDITED = TEXT.map((byte, offset) => (offset === 500 ? byte ^ 1 : byte));

async function newDatasets(t) {
  const seen = { freedBytes: 0, rewrittenBytes: 0, deltas: 0 };
  const datasets = await Datasets.create(join(await scratchFolder(t), 'repo'), seen, {}, threads);
  t.teardown(() => datasets.close());
  return { datasets, seen };
}

for (const [what, bytes] of Object.entries({ 'the same bytes': TEXT, 'a delta against them': EDITED })) {
  for (const job of ['forget', 'collect']) {
    test(`${job} keeps dying chunks if a writer stores ${what} after the live tree was frozen`, async (t) => {
      const { datasets, seen } = await newDatasets(t);
      await datasets.write('a', 'f', TEXT);
      await datasets.commit('a');
      if (job === 'collect') {
        await datasets.commit('b');
        await datasets.forget(0);
      }
      datasets.remove('a', 'f');
      if (job === 'forget') await datasets.commit('b');
      datasets.duringNextPass(() => datasets.write('a', 'f', bytes));
      await datasets[job](0);
      t.deepEqual(await datasets.unreadable(), []);
      t.is(seen.deltas > 0, bytes === EDITED);
    });
  }
}

test('a rebuilt index does not offer a dead delta whose base is gone', async (t) => {
  const { datasets } = await newDatasets(t);
  await datasets.write('a', 'f', TEXT);
  await datasets.commit('a');
  await datasets.write('a', 'f', EDITED);
  // This keeps the container of the deltas, and they are too small to have it compacted.
  await datasets.write('a', 'g', seededBytes('other', 90 * KIB));
  await datasets.commit('a');
  datasets.remove('a', 'f');
  for (const set of ['a', 'b']) await datasets.commit(set);
  await datasets.forget(0);
  await datasets.forget(0);
  await datasets.collect();

  await datasets.reopen((repository) => rm(join(repository, 'index'), { recursive: true }));
  await datasets.write('a', 'f', EDITED);
  t.deepEqual(await datasets.unreadable(), []);
});
