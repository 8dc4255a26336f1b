import { writeFileSync } from 'node:fs';
import { mkdir, readFile } from 'node:fs/promises';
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

test('a slow reader of a large file finds what the kernel has read ahead for it', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; head -c 256M <(yes) > mnt/d/large');
  const { path } = await volume.commit('d');
  const servedBytes = async () =>
    Number(/wchar: (\d+)/.exec(await readFile(`/proc/${volume.daemon.pid}/io`, 'utf8'))[1]);
  const shares = [];
  // The kernel may evict pages of its own accord.
  for (let round = 0; round < 3; round++) {
    await volume.remount();
    const before = await servedBytes();
    // md5sum says that it reads in order, which doubles the read-ahead.
    await volume.sh('md5sum "$SNAPSHOT/large"', { SNAPSHOT: path });
    shares.push(((await servedBytes()) - before) / (256 * MIB));
  }
  t.true(
    shares.some((share) => share >= 1 && share < 1.01),
    String(shares),
  );
});
