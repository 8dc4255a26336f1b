import { writeFileSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { attemptVarve, varve, varveJson } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';

const SCOPED = { init: ['--dedup-scope', 'dataset', '--container-size', '256KiB'] };

async function backUp(volume, dataset, files) {
  await mkdir(volume.path(dataset), { recursive: true });
  for (const [name, bytes] of Object.entries(files)) writeFileSync(volume.path(dataset, name), bytes);
  return volume.commit(dataset);
}

test('a dataset shares chunks with itself only, so a lost container hurts one', async (t) => {
  const volume = await Volume.create(t, SCOPED);
  const f = seededBytes('same', MIB);
  for (const dataset of ['a', 'b']) t.is((await backUp(volume, dataset, { f })).newBytes, MIB);
  await volume.sh('mkdir mnt/c; cp mnt/snapshots/a/latest/f mnt/c/; rm -r mnt/a; mv mnt/b mnt/moved');
  t.is((await volume.commit('c')).newBytes, MIB);
  t.is((await backUp(volume, 'a', { again: f })).newBytes, 0);
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
  await volume.mount();
  t.is((await backUp(volume, 'moved', { again: f })).newBytes, 0);

  await rm((await volume.containers())[0].path);
  const { damagedPaths } = JSON.parse((await attemptVarve('verify', volume.mnt, '--json')).stdout);
  t.is(new Set(damagedPaths.map((path) => path.split('/')[0])).size, 1);
});

slowTest('the most shared chunks become popular, lie on every disk, and go when they are unused', async (t) => {
  const home = await scratchFolder(t);
  const disks = ['1', '2', '3'].map((name) => join(home, name));
  const volume = await Volume.create(t, { init: [...SCOPED.init, ...disks.flatMap((disk) => ['--disk', disk])] });
  const popularFiles = async () => (await filesUnder(home)).filter((path) => /containers\/.*\/08/.test(path));
  const [common, rarer] = [seededBytes('common', 100 * KIB), seededBytes('rarer', MIB)];
  for (const dataset of ['a', 'b', 'c']) {
    await backUp(volume, dataset, {
      common,
      own: seededBytes(dataset, 2 * MIB),
      ...(dataset === 'c' ? {} : { rarer }),
    });
  }
  const { chunks, popularChunks } = await varveJson('popular', volume.mnt);
  t.is(popularChunks, Math.ceil(0.02 * chunks));
  t.is((await popularFiles()).length, 3);
  await varve('gc', volume.mnt);
  t.is((await backUp(volume, 'new', { common })).newBytes, 0);
  t.like(await varveJson('popular', volume.mnt), { popularChunks, addedChunks: 0 });

  await volume.sh('rm -r mnt/{a,b,c}');
  await varve('forget', volume.mnt, 'a/latest', 'b/latest', 'c/latest');
  await varve('gc', volume.mnt);
  t.like(await varveJson('popular', volume.mnt), { popularChunks: 0, droppedChunks: popularChunks });
  await varve('gc', volume.mnt);
  await varve('verify', volume.mnt);
  await volume.sh('rm -r mnt/new');
  await varve('forget', volume.mnt, 'new/latest');
  await varve('gc', volume.mnt);
  t.deepEqual(await popularFiles(), []);
});

slowTest('all that most datasets share becomes popular, however much it is', async (t) => {
  const volume = await Volume.create(t, SCOPED);
  const system = seededBytes('system', MIB);
  for (const dataset of ['a', 'b', 'c']) await backUp(volume, dataset, { system, own: seededBytes(dataset, MIB) });
  await varve('popular', volume.mnt);
  t.is((await backUp(volume, 'new', { system })).newBytes, 0);
});
