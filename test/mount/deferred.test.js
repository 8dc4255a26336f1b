import { readFileSync, writeFileSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { varve, waitFor } from '../support/run.js';
import { slowTest, slowTestAsRoot, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const DEFERRED = { init: ['--dedup', 'deferred', '--container-size', '256KiB'] };

const spoolOf = (volume) => readdir(join(volume.repo, 'index/chunk-log'));

test('writes ask no index, survive a kill, and lose their duplicates at the commit', async (t) => {
  const volume = await Volume.create(t, { ...DEFERRED, mount: ['--io-limit', '50MiB'] });
  await mkdir(volume.path('d'));
  const bytes = seededBytes('twice', 3 * MIB);
  for (const name of ['f', 'g']) writeFileSync(volume.path('d', name), bytes, { flush: true });
  // On a busy machine, fsync saves the bytes before they have reached the spool.
  await waitFor('the spool', async () => (await spoolOf(volume).catch(() => [])).length > 0);
  await volume.sh('sync mnt/d/g');
  t.like(await volume.stats(), { indexLookups: 0, liveBytes: 0 });
  await volume.kill();
  await volume.mount();
  t.true(bytes.equals(await readFile(volume.path('d/g'))));
  t.true((await spoolOf(volume)).length > 0);

  const { path, newBytes } = await volume.commit('d');
  t.true(newBytes >= 3 * MIB && newBytes < 3.1 * MIB);
  t.deepEqual(await spoolOf(volume), []);
  for (let offset = 0; offset < bytes.length; offset += 5 * KIB) bytes[offset] ^= 1;
  await writeFile(volume.path('d/f'), bytes);
  const edited = await volume.commit('d');
  t.true(edited.newBytes < 0.2 * MIB, 'deltas are found too');
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
  await volume.mount();
  t.true(seededBytes('twice', 3 * MIB).equals(await readFile(`${path}/f`)));
  t.true(bytes.equals(await readFile(`${edited.path}/f`)));
});

slowTest('a writer may go on through commits, and no snapshot refers to the spool', async (t) => {
  const volume = await Volume.create(t, DEFERRED);
  await mkdir(volume.path('d'));
  let count = 0;
  let isWriting = true;
  const writing = (async () => {
    for (; isWriting; count++) {
      writeFileSync(volume.path(`d/${count % 40}`), seededBytes(count % 97, 100 * KIB));
      // Or each commit would find more in the spool than the one before.
      await sleep(10);
    }
  })();
  for (let round = 0; round < 4; round++) await volume.commit('d');
  isWriting = false;
  await writing;
  await volume.sh('cp mnt/d/0 mnt/d/copy');
  const { path } = await volume.commit('d');
  await volume.remount();
  for (let last = Math.max(0, count - 40); last < count; last++) {
    t.true(seededBytes(last % 97, 100 * KIB).equals(readFileSync(`${path}/${last % 40}`)));
  }
  await volume.sh('cmp mnt/d/0 mnt/d/copy');
  t.deepEqual(await spoolOf(volume), []);
  await varve('verify', volume.mnt);
});

slowTestAsRoot('writers leave the room that the commit needs, and gc frees the spool of removed files', async (t) => {
  const volume = await Volume.create(t, {
    ...DEFERRED,
    prepare: (own) => own.sh('mkdir repo; mount -t tmpfs -o size=256m tmpfs repo'),
  });
  await mkdir(volume.path('d'));
  await writeFile(volume.path('d/gone'), seededBytes('gone', 5 * MIB), { flush: true });
  await rm(volume.path('d/gone'));
  await volume.varve('gc mnt');
  t.deepEqual(await spoolOf(volume), []);
  // The reserve of 32 MiB, and 80 MiB to write in.
  await volume.sh('fallocate -l $(($(stat -fc %a*%S repo) - (112 << 20))) repo/filler');
  await t.throwsAsync(writeFile(volume.path('d/f'), seededBytes('large', 75 * MIB)), { code: 'ENOSPC' });
  t.true((await volume.commit('d')).logicalBytes > 10 * MIB);
});
