import { unlinkSync, writeFileSync } from 'node:fs';
import { mkdir, opendir, readdir, readFile, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { run } from '../support/run.js';
import { volumeForFile } from '../support/shared-volume.js';

const SCENARIOS = fileURLToPath(new URL('scenarios.py', import.meta.url));
const ON_BOTH_DRIVERS = [
  'mapping',
  'append',
  'direct',
  'unlinked',
  'replaced',
  'growing',
  'locks',
  'inheritance',
  'links',
  'xattrs',
  'times',
];
/** libfuse 2 has no operation for these. */
const ON_KERNEL_DRIVER = ['rename_flags', 'holes', 'tmpfile'];

export function systemCallTests({ test, newVolume, driver }) {
  const shared = volumeForFile({ mount: ['--driver', driver] });
  for (const scenario of [...ON_BOTH_DRIVERS, ...(driver === 'kernel' ? ON_KERNEL_DRIVER : [])]) {
    test(`as on a disk: ${scenario}`, async (t) => {
      const volume = await shared();
      const folders = [join(volume.work, scenario), volume.path(scenario)];
      for (const folder of folders) await mkdir(folder);
      const [wanted, found] = await Promise.all(folders.map((cwd) => run('python3', [SCENARIOS, scenario], { cwd })));
      t.is(found, wanted);
      const { path } = await volume.commit(scenario);
      t.is(await run('diff', ['-r', folders[0], path]), '');
      t.deepEqual(await describeTree(path), await describeTree(folders[1]));
    });
  }

  test('readdir lists each lasting entry once, while others come and go', async (t) => {
    const volume = await newVolume(t);
    await volume.sh('mkdir mnt/d; cd mnt/d; seq -f %g-stays 2500 | xargs touch; seq -f %g-goes 2500 | xargs touch');
    const seen = [];
    for await (const { name } of await opendir(volume.path('d'))) {
      if (!name.endsWith('stays')) continue;
      const number = seen.push(name);
      if (number % 5 !== 0) continue;
      unlinkSync(volume.path(`d/${number}-goes`));
      writeFileSync(volume.path(`d/${number}-comes`), '');
    }
    t.is(new Set(seen).size, 2500);
    t.is(seen.length, 2500);
    const { path } = await volume.commit('d');
    t.deepEqual(await readdir(path), await readdir(volume.path('d')));
  });

  test("statfs gives the room on the repository's disk", async (t) => {
    const volume = await shared();
    const [ours, disk] = [await statfs(volume.mnt), await statfs(volume.repo)];
    t.is(ours.blocks * ours.bsize, disk.blocks * disk.bsize);
    t.true(ours.bavail > 0 && ours.bavail < ours.bfree && ours.ffree < ours.files);
  });

  test('readers of one snapshot file get its bytes, together and again', async (t) => {
    const volume = await newVolume(t, { mount: ['--cache-size', '4MiB'] });
    await volume.sh('mkdir mnt/d');
    const files = { small: seededBytes(1, 50 * KIB), large: seededBytes(2, 26 * MIB) };
    for (const [name, bytes] of Object.entries(files)) writeFileSync(volume.path('d', name), bytes);
    const { path } = await volume.commit('d');
    for (const readers of [1, 3, 1]) {
      for (const [name, bytes] of Object.entries(files)) {
        const copies = await Promise.all(Array.from({ length: readers }, () => readFile(join(path, name))));
        t.true(copies.every((copy) => copy.equals(bytes)));
      }
    }
  });

  if (driver !== 'kernel') return;

  test('a file comes back from a snapshot by reference, without a read of its data', async (t) => {
    const volume = await newVolume(t);
    await volume.sh('mkdir mnt/d; head -c 10M /dev/urandom | tee original >mnt/d/big');
    await volume.commit('d');
    await volume.sh('rm mnt/d/big');
    await volume.remount();
    await volume.sh('cp mnt/snapshots/d/latest/big mnt/d/');
    t.true((await volume.stats()).storeBytesRead < 100 * KIB);
    t.is((await stat(volume.path('d/big'))).size, 10 * MIB);
    t.is(await volume.sh('cmp original mnt/d/big'), '');
  });
}
