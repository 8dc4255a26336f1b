import { mkdir, readdir, unlink, writeFile } from 'node:fs/promises';
import { seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('a folder of many pages keeps its names through splits, removals and a remount', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  const names = new Set(Array.from({ length: 3000 }, (_, number) => seededBytes(number, 6).toString('hex')));
  for (const name of names) await writeFile(volume.path('d', name), '');
  await volume.remount();

  // Whole pages go, and then get names again.
  for (const name of [...names].filter((name) => name < '9')) {
    await unlink(volume.path('d', name));
    names.delete(name);
  }
  for (let number = 0; number < 700; number++) {
    await writeFile(volume.path('d', `5-${number}`), '');
    names.add(`5-${number}`);
  }
  const { path } = await volume.commit('d');
  await volume.remount();
  for (const folder of [volume.path('d'), path]) t.deepEqual((await readdir(folder)).sort(), [...names].sort());
});
