import { writeFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const FOLDERS = ['a', 'a/inner', 'b', 'c'];

/** Files are written across the folders in turn, so that each container serves every part of the tree. */
async function scatteredVolume(t, filesPerFolder, fileBytes) {
  const volume = await Volume.create(t, { init: ['--container-size', '1MiB'] });
  for (const folder of FOLDERS) await mkdir(volume.path('d', folder), { recursive: true });
  for (let number = 0; number < filesPerFolder; number++) {
    for (const folder of FOLDERS)
      writeFileSync(volume.path('d', folder, `z${100 + number}`), seededBytes(folder + number, fileBytes));
  }
  const { path, logicalBytes } = await volume.commit('d');
  const containers = (await volume.containers()).length;
  return async (script) => {
    await volume.remount();
    await volume.sh(`rm -rf out; ${script}`, { SNAPSHOT: path });
    const { storeReads, storeBytesRead } = await volume.stats();
    return { readsPerContainer: storeReads / containers, shareRead: storeBytesRead / logicalBytes };
  };
}

test('tar, cp, rsync, two readers at once and a reader of one folder all read little more than they need', async (t) => {
  const costOf = await scatteredVolume(t, 40, 256 * KIB);
  const tar = 'tar -cC "$SNAPSHOT" . | wc -c';
  const costs = [];
  for (const script of [tar, 'cp -r "$SNAPSHOT" out', 'rsync -a "$SNAPSHOT" out']) costs.push(await costOf(script));
  for (const { readsPerContainer, shareRead } of costs)
    t.true(shareRead < 1.1 && readsPerContainer < 3.2, JSON.stringify(costs));

  const two = await costOf('tar -cC "$SNAPSHOT" a | wc -c & tar -cC "$SNAPSHOT" b c | wc -c; wait');
  t.true(two.shareRead < 1.6, JSON.stringify(two));
  const one = await costOf('tar -cC "$SNAPSHOT" b | wc -c');
  t.true(one.shareRead < 0.5, JSON.stringify(one));
});

test('a look at the head of each file does not pull in the snapshot', async (t) => {
  const costOf = await scatteredVolume(t, 5, 3 * MIB);
  const { shareRead } = await costOf('find "$SNAPSHOT" -type f -exec head -qc 4096 {} + | wc -c');
  t.true(shareRead < 0.15, `${shareRead}`);
});
