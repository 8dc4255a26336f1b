import { mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { seededBytes } from '../support/data.js';
import { run, varve, varveJson } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('a folder of many pages keeps its names through splits, removals and a remount', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  const names = new Set(Array.from({ length: 3000 }, (_, number) => seededBytes(number, 6).toString('hex')));
  const inFolder = (tool, list) => run(tool, list, { cwd: volume.path('d') });
  await inFolder('touch', [...names]);
  await volume.remount();

  // Whole pages go, and then get names again.
  const removed = [...names].filter((name) => name < '9');
  const added = Array.from({ length: 700 }, (_, number) => `5-${number}`);
  await inFolder('rm', removed);
  await inFolder('touch', added);
  for (const name of removed) names.delete(name);
  for (const name of added) names.add(name);
  const { path } = await volume.commit('d');
  await volume.remount();
  for (const folder of [volume.path('d'), path]) t.deepEqual((await readdir(folder)).sort(), [...names].sort());
});

test('a tree that is far deeper than a path can be long is committed, collected, compared and restored', async (t) => {
  const volume = await Volume.create(t);
  const atBottom = (top, action) =>
    run(
      'python3',
      ['-c', `import os\nfor _ in range(5000): os.makedirs('d', exist_ok=True); os.chdir('d')\n${action}`],
      { cwd: top },
    );
  await atBottom(volume.mnt, "open('f', 'w').write('one')");
  await varve('commit', volume.path('d'), '--label', 'before');
  await atBottom(volume.mnt, "open('f', 'w').write('two' * 100000)");
  await varve('gc', volume.mnt);
  await volume.commit('d');
  t.like(await varveJson('diff', volume.mnt, 'd/before', 'd/latest'), [{ change: 'modified' }]);
  t.is((await varveJson('find', volume.mnt, 'f')).length, 2);
  await varve('verify', volume.mnt);
  t.is(await volume.sh('find mnt/snapshots/d/latest/ -name f -execdir wc -c {} +'), '300000 ./f');
  await volume.sh('mkdir out; varve restore mnt d/latest out/d');
  t.is(await atBottom(join(volume.work, 'out'), "print(len(open('f').read()))"), '300000');
});
