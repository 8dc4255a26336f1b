import { join } from 'node:path';
import { commit } from '../../dist/backup/commit.js';
import { scanAll } from '../../dist/index/database.js';
import { PREFIX } from '../../dist/index/keys.js';
import { ReferenceWalk } from '../../dist/snapshot/reference-walk.js';
import { KIB, seededBytes } from '../support/data.js';
import { slowTest, test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { Datasets } from './datasets.js';

const threads = threadsForFile();
const FOLDERS = 30;

async function newDatasets(t, init = {}) {
  const seen = { freedBytes: 0, rewrittenBytes: 0, deltas: 0 };
  const datasets = await Datasets.create(join(await scratchFolder(t), 'repo'), seen, init, threads);
  t.teardown(() => datasets.close());
  return { datasets, seen };
}

/** After the first, each commit changes another folder. */
async function age(datasets, commits, filesEach = 1) {
  for (let number = 0; number < FOLDERS * filesEach; number++)
    await datasets.write('a', `${number % FOLDERS}/${number}`, seededBytes(number, 40 * KIB));
  const records = [await datasets.commit('a')];
  for (let day = 1; day < commits; day++) {
    await datasets.write('a', `${day % FOLDERS}/${day % FOLDERS}`, seededBytes(`day ${day}`, 40 * KIB));
    records.push(await datasets.commit('a'));
  }
  return records;
}

async function pageContainers({ parts }, { root }) {
  const containers = new Set([root.body.top.container]);
  for await (const entries of parts.trees.directories.pagesOf(root.body.top))
    for (const { body } of entries) containers.add(body.top.container);
  return containers.size;
}

slowTest('the pages of an old dataset lie in a few containers, unless nothing is to be rewritten', async (t) => {
  const counts = [];
  for (const rewrite of ['har', 'none']) {
    const { datasets } = await newDatasets(t, { rewrite });
    counts.push(await pageContainers(datasets, (await age(datasets, FOLDERS)).at(-1)));
    while (datasets.parts.catalog.histories.all().length > 1) await datasets.forget(0);
    await datasets.collect();
    t.deepEqual(await datasets.unreadable(), []);
  }
  t.true(counts[0] <= 5, `${counts[0]} containers`);
  t.is(counts[1], FOLDERS);
});

test('a commit that fails while it gathers pages leaves none that a collection would free', async (t) => {
  const { datasets } = await newDatasets(t);
  await datasets.write('a', 'quiet/inner/f', seededBytes('f', KIB));
  await datasets.write('a', 'quiet/z/f', seededBytes('z', KIB));
  for (const day of [1, 2]) {
    await datasets.write('a', 'g', seededBytes(day, KIB));
    await datasets.commit('a');
  }
  const { chunkWriter, packer, surveys, tree } = datasets.parts;
  const { ino } = tree.child(tree.inode(1), 'a');
  surveys.set(ino, { ...surveys.of(ino), pageAllowance: 1e6 });
  await datasets.write('a', 'g', seededBytes(3, KIB));
  let pagesLeft = 1;
  chunkWriter.storePage = (...args) => {
    if (pagesLeft-- === 0) throw new Error('no more pages');
    return Object.getPrototypeOf(chunkWriter).storePage.apply(chunkWriter, args);
  };
  await t.throwsAsync(datasets.commit('a'), { message: 'no more pages' });
  delete chunkWriter.storePage;
  surveys.set(ino, { ...surveys.of(ino), pageAllowance: 0 });
  await packer.storeAll();
  await datasets.collect();
  await datasets.write('a', 'quiet/new', seededBytes(4, KIB));
  await datasets.commit('a');
  t.deepEqual(await datasets.unreadable(), []);
});

test('gathering alone makes no snapshot, and hides no change', async (t) => {
  const { datasets } = await newDatasets(t);
  const { parts } = datasets;
  await datasets.write('a', 'sub/f', seededBytes('f', KIB));
  await datasets.write('a', 'long/f', seededBytes('long', 900 * KIB));
  for (const day of [1, 2]) {
    await datasets.write('a', 'g', seededBytes(day, KIB));
    await datasets.commit('a');
  }
  const folder = parts.tree.child(parts.tree.inode(1), 'a');
  const file = parts.tree.child(parts.tree.child(folder, 'sub'), 'f');
  const { mtime } = file;
  const gatherAfterWriting = async (bytes) => {
    await datasets.write(
      'a',
      'sub/f',
      seededBytes('passing', 2 * KIB).map((byte) => byte ^ bytes[0]),
    );
    await datasets.write('a', 'sub/f', bytes);
    file.mtime = mtime;
    parts.surveys.set(folder.ino, { ...parts.surveys.of(folder.ino), pageAllowance: 1e6 });
    const snapshot = await commit(parts, folder.ino, { reason: 'automatic' });
    t.is(parts.surveys.of(folder.ino).pageAllowance, 0);
    return snapshot;
  };
  t.is(await gatherAfterWriting(seededBytes('f', KIB)), undefined);
  await datasets.collect();
  t.deepEqual(await datasets.unreadable(), []);
  t.truthy(await gatherAfterWriting(seededBytes('other', KIB)));
});

slowTest(
  'the summaries of a long history take less than a counter for each chunk, and snapshots go in any order',
  async (t) => {
    const { datasets, seen } = await newDatasets(t, { rewrite: 'none' });
    const records = await age(datasets, 40, 10);
    const { index, reclaimer, trees } = datasets.parts;
    index.put(PREFIX.formerFilters, 'of an older release', Buffer.alloc(100));
    await reclaimer.summarise();
    const { chunkCount } = await new ReferenceWalk(trees).usageOf(records.map(({ root }) => root.body));
    const rows = [...scanAll(index, PREFIX.summaries)];
    t.is(rows.length, records.length);
    t.true(rows.reduce((bytes, [key, row]) => bytes + key.length + row.length, 0) < 12 * chunkCount);
    t.deepEqual([...scanAll(index, PREFIX.formerFilters)], []);

    for (let left = records.length; left > 1; left--) {
      await datasets.forget((7 * left + 3) % (left - 1));
      if (left % 8 === 0) t.deepEqual(await datasets.unreadable(), []);
    }
    t.deepEqual(await datasets.unreadable(), []);
    t.true(seen.freedBytes > 9 * 40 * KIB);
  },
);

test('deferred dedup reads no duplicate from its spool, unless the chunk that it found dies meanwhile', async (t) => {
  const { datasets } = await newDatasets(t, { dedup: 'deferred' });
  const { chunkIndex, store } = datasets.parts;
  const bytes = seededBytes('twice', 600 * KIB);
  await datasets.write('a', 'f', bytes);
  await datasets.commit('a');
  const read = store.read.bind(store);
  let spoolReads = 0;
  store.read = (name, range) => ((spoolReads += Number(name.startsWith('chunk-log/'))), read(name, range));
  await datasets.write('b', 'f', bytes);
  t.is((await datasets.commit('b')).newBytes, 0);
  t.is(spoolReads, 0);

  await datasets.write('c', 'f', bytes);
  chunkIndex.claim = () => false;
  t.is((await datasets.commit('c')).newBytes, bytes.length);
  t.deepEqual(await datasets.unreadable(), []);
});

test('deferred dedup does without the heads of a spool, as an older release leaves it', async (t) => {
  const { datasets } = await newDatasets(t, { dedup: 'deferred' });
  const { index, packer } = datasets.parts;
  await datasets.write('a', 'f', seededBytes('f', 600 * KIB));
  await packer.storeAll();
  const keys = [...scanAll(index, PREFIX.spoolHeads)].map(([key]) => key);
  t.true(keys.length > 2);
  for (const key of keys.slice(1)) index.delete(PREFIX.spoolHeads, key);
  t.is((await datasets.commit('a')).newBytes, 600 * KIB);
  t.deepEqual(await datasets.unreadable(), []);
  t.deepEqual([...scanAll(index, PREFIX.spoolHeads)], []);
});
