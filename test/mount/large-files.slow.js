import { writeFileSync } from 'node:fs';
import { mkdir, open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { waitFor } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('data that resembles nothing is not held against all of its previous version', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  for (const seed of ['first key', 'second key']) {
    writeFileSync(volume.path('d/encrypted'), seededBytes(seed, 120 * MIB));
    await volume.commit('d');
  }
  const { storeBytesRead } = await volume.stats();
  t.true(storeBytesRead < 70 * MIB, `${storeBytesRead}`);
});

test('an image costs what has changed, and its parent segments answer most lookups, also after a shift', async (t) => {
  const volume = await Volume.create(t, { init: ['--dedup-scope', 'dataset'] });
  const backUp = async (files) => {
    for (const [name, bytes] of Object.entries(files)) await writeFile(volume.path('vm', name), bytes);
    return volume.commit('vm');
  };
  const image = seededBytes('image', 48 * MIB);
  await mkdir(volume.path('vm'));
  await backUp({ image });
  const file = await open(volume.path('vm/image'), 'r+');
  for (let offset = 0; offset < image.length; offset += 50 * 64 * KIB) {
    await file.write(seededBytes(offset, 64 * KIB).copy(image, offset) && image, offset, 64 * KIB, offset);
  }
  await file.close();
  t.true((await volume.commit('vm')).newBytes < 0.025 * image.length);

  for (const [files, share] of [
    [{ image }, 0.85],
    [{ other: Buffer.concat([seededBytes('head', 70 * KIB), image]) }, 0.5],
  ]) {
    const before = await volume.stats();
    const { path } = await backUp(files);
    const after = await volume.stats();
    const hits = after.segmentHits - before.segmentHits;
    t.true(hits > share * (hits + after.indexLookups - before.indexLookups), `${hits} hits`);
    for (const [name, bytes] of Object.entries(files)) t.true(bytes.equals(await readFile(join(path, name))));
  }
});

test('a restore that is stopped or killed leaves no cut-off file, and the next one tidies up', async (t) => {
  const volume = await Volume.create(t);
  await writeFile(join(volume.work, 'block'), seededBytes('block', 8 * MIB));
  await volume.sh('mkdir mnt/d; echo text >mnt/d/a; for n in {1..80}; do cat block; done >mnt/d/image');
  await volume.commit('d');
  const stop = (signal) =>
    volume.attempt(`varve restore mnt d/latest out --overwrite &
      until [ -n "$(find out -type f -size +100k 2>/dev/null)" ]; do sleep 0.01; done; kill -${signal} $!; wait $!`);
  const { status, stderr } = await stop('TERM');
  t.is(status, 143);
  t.regex(stderr, /interrupted by SIGTERM/);
  t.notRegex(stderr, /image/);
  t.is(await volume.sh('ls -A out; stat -c %a out'), 'a\n755');
  await stop('KILL');
  // Another thread may have been replacing `a` just then.
  t.regex(await volume.sh('ls -A out'), /^(\.varve-restore-\S+\n){1,2}a$/);
  t.is(await volume.sh('varve restore mnt d/latest out --overwrite >&2; diff -r mnt/d out; stat -c %a out'), '755');
});

testAsRoot('a disk that someone else fills stops the writes only until it has room again', async (t) => {
  const volume = await Volume.create(t, {
    prepare: (own) => own.sh('mkdir repo; mount -t tmpfs -o size=160m tmpfs repo'),
  });
  await volume.sh('mkdir mnt/d; echo early >mnt/d/early');
  const { path } = await volume.commit('d');
  // Written backwards, the bytes wait in memory, and are more than RocksDB has set aside for its log.
  const data = seededBytes('crowded', 28 * MIB);
  const file = await open(volume.path('d/late'), 'w');
  // The next checkpoint is then as far off as it can be.
  await file.sync();
  for (let offset = data.length - MIB; offset >= 0; offset -= MIB) await file.write(data, offset, MIB, offset);
  await volume.complaint('cat /dev/zero >repo/filler');
  await t.throwsAsync(file.sync(), { code: 'ENOSPC' });
  await t.throwsAsync(file.close(), { code: 'ENOSPC' });
  t.is(await readFile(`${path}/early`, 'utf8'), 'early\n');

  await volume.sh('rm repo/filler');
  await waitFor('recovery', () =>
    volume.sh('sync mnt/d/late').then(
      () => true,
      () => false,
    ),
  );
  await volume.kill();
  await volume.mount();
  t.true(data.equals(await readFile(volume.path('d/late'))));
});
