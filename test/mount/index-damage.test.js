import { readFileSync, writeFileSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { attemptVarve, varve } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { filesUnder, Volume } from '../support/volume.js';

async function backedUp(t) {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  for (let name = 0; name < 100; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 20 * KIB));
  await volume.commit('d');
  return { volume, wanted: await describeTree(volume.path('d')) };
}

async function spoil(volume, pattern) {
  for (const path of await filesUnder(join(volume.repo, 'index'))) {
    if (!pattern.test(path)) continue;
    const bytes = await readFile(path);
    await writeFile(path, bytes.fill(0xaa, bytes.length >> 2, (bytes.length >> 2) + 8));
  }
}

for (const [what, pattern] of Object.entries({
  manifest: /MANIFEST/,
  'current file': /CURRENT/,
  log: /\d\.log$/,
  tables: /\.sst$/,
})) {
  test(`an index with damaged ${what} is rebuilt, with a word on uncommitted changes`, async (t) => {
    const { volume, wanted } = await backedUp(t);
    // Opening turns the log into a table.
    if (what === 'tables') await volume.remount();
    await volume.kill();
    await spoil(volume, pattern);
    await volume.mount();
    // Damage in a table shows only when that part is read.
    if (!volume.stderr.includes('being rebuilt')) {
      await volume.complaint('cat mnt/d/* >mnt/copy; sync mnt/copy; varve gc mnt');
      await attemptVarve('umount', volume.mnt);
      await volume.mount();
    }
    t.regex(volume.stderr, /being rebuilt.*in no snapshot are lost/);
    t.deepEqual(await describeTree(volume.path('d')), wanted);
    await varve('verify', volume.mnt);
  });
}

slowTest('an index that a later RocksDB wrote is refused, and keeps its uncommitted changes', async (t) => {
  const { volume } = await backedUp(t);
  await volume.sh('echo pending >mnt/d/new; sync mnt/d/new');
  await volume.remount();
  await volume.kill();
  // A table's format is the word before the eight bytes that end it.
  await volume.sh(`cp -a repo/index sound; cd repo/index; sed -i s/rocksdb_version=9.7/rocksdb_version=10.2/ OPTIONS-*
    for table in *.sst; do printf '\\77' | dd of=$table bs=1 seek=$(($(stat -c %s $table) - 12)) conv=notrunc; done`);
  t.regex(await volume.complaint('varve mount repo mnt'), /written by RocksDB 10\.2.*use the newer varve/);
  await volume.sh('cp sound/*.sst repo/index/');
  await volume.mount();
  t.is(await readFile(volume.path('d/new'), 'utf8'), 'pending\n');
});

test('the scrub finds rot without parity, so that the next backup stores those chunks anew', async (t) => {
  const { volume } = await backedUp(t);
  await volume.sh('rm -r repo/store/repair');
  const [largest] = await volume.containers();
  const bytes = await readFile(largest.path);
  await writeFile(largest.path, bytes.fill(0, 5000, 5008));
  await volume.remount('--scrub-interval', '1s');
  await volume.skipUntil('the scrub', async () =>
    /checksum mismatch[^]*scrub finished/.test(await varve('log', volume.mnt)),
  );

  for (let name = 0; name < 100; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 20 * KIB));
  const { path } = await volume.commit('d');
  await volume.remount();
  for (let name = 0; name < 100; name++) t.true(seededBytes(name, 20 * KIB).equals(readFileSync(`${path}/${name}`)));
});
