import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { verify } from '../../dist/check/verify.js';
import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { NO_OUTSIDE_CACHE } from '../../dist/live/outside-cache.js';
import { purge } from '../../dist/purge/purge.js';
import { contentsOf, readFiles } from '../faults/contents.js';
import { Datasets } from '../model/datasets.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { tracesOf } from './support.js';

const [SECRET, SIMILAR] = [contentsOf(4, 0), contentsOf(4, 0).map((byte, at) => (at % 4096 < 100 ? 0x2e : byte))];
const ONLY_IN_SECRET = Buffer.concat([0, 1, 2, 3, 4, 5].map((page) => SECRET.subarray(4096 * page, 4096 * page + 96)));

/** Returns the files of each snapshot. Both datasets have deltas against `a/sub/secret`. */
async function writeHistory(datasets) {
  const steps = [
    ['a', 'sub/secret', SECRET],
    ['a', 'other', contentsOf(3, 0)],
    ['a', 'like', SIMILAR],
    ['b', 'like', SIMILAR],
  ];
  const snapshots = [];
  for (const [set, path, bytes] of steps) {
    await datasets.write(set, path, bytes);
    await datasets.commit(set);
    snapshots.push(datasets.filesOf(set));
  }
  return snapshots;
}

test('after a crash at any write of a purge, each snapshot is whole, and a second purge erases the rest', async (t) => {
  const threads = new IngestThreads();
  t.teardown(() => threads.close());
  const seen = new Set();
  for (let writes = 0, hasEnded = false; !hasEnded; writes++) {
    const repository = join(await scratchFolder(t), 'repo');
    const datasets = await Datasets.create(repository, {}, { compression: 'off' }, { threads });
    const withSecret = await writeHistory(datasets);
    const without = withSecret.map((files) => new Map([...files].filter(([path]) => path !== 'sub/secret')));
    const run = () => purge(datasets.parts, { path: 'a/sub/secret', dryRun: false }, NO_OUTSIDE_CACHE);
    const readAll = () =>
      Promise.all(
        datasets.parts.catalog.histories.all().map(({ record }) => readFiles(datasets.parts, record.root.body)),
      );

    await datasets.crashDuring(() => run().then(() => (hasEnded = true)), writes);
    // A collection may come before the second purge.
    if (writes % 2 === 1) await datasets.collect();
    const found = await readAll();
    t.true(found.every((files, at) => [withSecret[at], without[at]].some((own) => isDeepStrictEqual(files, own))));
    seen.add(found.filter((files) => files.has('sub/secret')).length);
    if (!hasEnded) t.like(await run(), { unfinished: null }, `after ${writes} writes`);
    t.true(isDeepStrictEqual(await readAll(), without), `after ${writes} writes`);
    t.deepEqual(await tracesOf(ONLY_IN_SECRET, join(repository, 'store')), [], `after ${writes} writes`);
    t.like(await verify(datasets.parts), { ok: true });
    await datasets.close();
  }
  t.deepEqual([...seen], [3, 2, 1, 0]);
});
