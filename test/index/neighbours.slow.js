import { join } from 'node:path';
import { scanAll } from '../../dist/index/database.js';
import { keyNumber, PREFIX } from '../../dist/index/keys.js';
import { GIB } from '../../dist/util/bytes.js';
import { Datasets } from '../model/datasets.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { misdirectSector } from '../support/misdirected-write.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { filesUnder, scratchFolder } from '../support/volume.js';

const threads = threadsForFile();
const DATA = seededBytes('data', 24 * MIB);
const CHUNK_BYTES = 9 * KIB;

async function withLargeIndex(t) {
  const seen = { freedBytes: 0, rewrittenBytes: 0, deltas: 0 };
  const repository = join(await scratchFolder(t), 'repo');
  const datasets = await Datasets.create(repository, seen, { containerBytes: 4 * MIB }, threads);
  t.teardown(() => datasets.close());
  Object.defineProperty(datasets.parts.index, 'tableBytes', { value: GIB });
  await datasets.write('a', 'f', DATA);
  await datasets.commit('a');
  return datasets;
}

test('beside a large index, known data takes few lookups, little reading and no room', async (t) => {
  const datasets = await withLargeIndex(t);
  const { chunkIndex, store } = datasets.parts;
  const [lookups, bytesRead] = [chunkIndex.lookups, store.bytesRead];
  await datasets.write('b', 'f', DATA);
  t.true(chunkIndex.lookups - lookups < DATA.length / CHUNK_BYTES / 3);
  t.true(store.bytesRead - bytesRead < DATA.length / 100);
  t.true((await datasets.commit('b')).newBytes < 4 * KIB);
  t.deepEqual(await datasets.unreadable(), []);
});

test('without the checks of heads, as in an index of the first release, whole frames answer', async (t) => {
  const datasets = await withLargeIndex(t);
  const { chunkIndex, index, layoutTable, store } = datasets.parts;
  for (const [key] of [...scanAll(index, PREFIX.layouts)])
    layoutTable.put(keyNumber(key), layoutTable.find(keyNumber(key)));
  const [lookups, bytesRead] = [chunkIndex.lookups, store.bytesRead];
  await datasets.write('b', 'f', DATA);
  t.true(chunkIndex.lookups - lookups < DATA.length / CHUNK_BYTES / 3);
  t.true(store.bytesRead - bytesRead > DATA.length / 2);
  t.true((await datasets.commit('b')).newBytes < 4 * KIB);
});

for (const [what, kept] of Object.entries({
  removed: DATA.subarray(0, 0),
  compacted: DATA.subarray(9 * MIB, 10 * MIB),
})) {
  test(`no chunk is found among its neighbours once its container has been ${what}`, async (t) => {
    const datasets = await withLargeIndex(t);
    await datasets.write('a', 'f', DATA);
    await datasets.write('a', 'f', kept);
    await datasets.commit('a');
    await datasets.forget(0);
    await datasets.collect();
    await datasets.write('b', 'f', DATA);
    await datasets.commit('b');
    t.deepEqual(await datasets.unreadable(), []);
  });
}

test('neighbours are not taken from a frame whose fingerprints a misdirected write has moved', async (t) => {
  const datasets = await withLargeIndex(t);
  for (const path of await filesUnder(join(datasets.parts.path, 'store/containers'))) await misdirectSector(path);
  await datasets.write('b', 'f', DATA);
  await datasets.commit('b');
  t.deepEqual(await datasets.unreadable(), []);
});
