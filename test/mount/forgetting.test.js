import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { mkdir, open, readdir, readFile, rm, rmdir, writeFile } from 'node:fs/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { attemptVarve, varve, varveJson, waitFor } from '../support/run.js';
import { slowTest, test, testAsRoot, testWithDriver } from '../support/test.js';
import { Volume } from '../support/volume.js';

const nameOf = ({ dataset, snapshot }) => `${dataset}/${snapshot}`;
/** Without the repair data. */
const storedBytes = (volume) => volume.stats().then((stats) => stats.storedBytes - stats.parityBytes);

/** Each snapshot has one file of its own. */
async function volumeWithSnapshots(t, count, { fileBytes = MIB, ...options } = {}) {
  const volume = await Volume.create(t, options);
  await mkdir(volume.path('d'));
  const snapshots = [];
  for (let number = 0; number < count; number++) {
    writeFileSync(volume.path('d/f'), seededBytes(number, fileBytes));
    snapshots.push(await volume.commit('d'));
  }
  return { volume, snapshots };
}

test('a rule is explained by --dry-run, spares pins, and frees the room at once', async (t) => {
  const { volume, snapshots } = await volumeWithSnapshots(t, 4);
  await varve('pin', volume.mnt, nameOf(snapshots[0]));
  const plan = await varveJson('forget', volume.mnt, '--keep-last', '1', '--dry-run');
  t.deepEqual(
    plan.snapshots.map(({ action, reasons }) => `${action}: ${reasons}`),
    ['keep: pinned', 'forget: no rule keeps it', 'forget: no rule keeps it', 'keep: last'],
  );
  t.regex((await attemptVarve('forget', volume.mnt, nameOf(snapshots[1]), nameOf(snapshots[0]))).stderr, /is pinned/);
  t.is((await volume.snapshots()).length, 4);

  await varve('forget', volume.mnt, '--keep-last', '1', '--dataset', 'd');
  t.deepEqual(await readdir(volume.path('snapshots/d')), [snapshots[0].snapshot, snapshots[3].snapshot, 'latest']);
  t.true((await storedBytes(volume)) < 2.1 * MIB);

  await volume.umount();
  await varve('unpin', volume.repo, nameOf(snapshots[0]));
  t.true((await varveJson('forget', volume.repo, nameOf(snapshots[0]))).freedBytes > MIB);
  await varve('verify', volume.repo);
});

test('no name and no rule, both, or a rule that keeps nothing is wrong usage', async (t) => {
  for (const args of [
    [],
    ['--dataset', 'd'],
    ['d/latest', '--keep-last', '1'],
    ['--keep-last', '0'],
    ['--keep-within', '3'],
  ]) {
    t.is((await attemptVarve('forget', 'anywhere', ...args)).status, 2, args.join(' '));
  }
});

test("a stored rule runs after each commit, and a dataset's own rule follows it through a rename", async (t) => {
  const { volume } = await volumeWithSnapshots(t, 2, { fileBytes: KIB });
  await varve('retention', volume.mnt, '--keep-last', '1');
  await varve('retention', volume.mnt, '--keep-last', '2', '--dataset', 'd');
  t.regex(
    (await attemptVarve('retention', volume.mnt, '--keep-last', '9', '--dataset', 'slip')).stderr,
    /no dataset named/,
  );
  await volume.sh('mv mnt/d mnt/renamed; mkdir mnt/other');
  for (const dataset of ['renamed', 'other', 'other']) await volume.commit(dataset);
  await volume.umount();
  t.deepEqual(
    (await varveJson('snapshots', volume.repo)).map(({ dataset }) => dataset),
    ['other', 'renamed', 'renamed'],
  );
});

test('neither a rename onto another dataset nor a damaged rename puts snapshots under a foreign rule', async (t) => {
  const { volume } = await volumeWithSnapshots(t, 2, { fileBytes: KIB });
  await mkdir(volume.path('staging'));
  await varve('retention', volume.mnt, '--keep-last', '1', '--dataset', 'staging');
  await volume.commit('staging');
  await volume.sh('rm -r mnt/d; mv mnt/staging mnt/d');
  await volume.commit('d');
  await volume.umount();
  t.is((await varveJson('snapshots', volume.repo)).length, 4);

  await volume.sh('rm repo/store/repair/renames/*; sed -i s/staging/stagong/ repo/store/renames/*');
  t.is((await attemptVarve('forget', volume.repo, '--keep-last', '1')).status, 3);
  t.is((await varveJson('snapshots', volume.repo)).length, 4);
});

test('a store from before the last backup is refused with the newer index', async (t) => {
  const { volume } = await volumeWithSnapshots(t, 1);
  await volume.sh('cp -r repo/store older; echo more >mnt/d/g');
  await volume.commit('d');
  await volume.umount();
  await volume.sh('rm -r repo/store; mv older repo/store');
  t.regex((await attemptVarve('mount', volume.repo, volume.mnt)).stderr, /newer than the store/);
});

slowTest('the store of a clone that has been used apart is refused, though it has the same names', async (t) => {
  const { volume } = await volumeWithSnapshots(t, 1);
  await volume.umount();
  await volume.sh(`cp -a repo clone; mkdir a b; seq 9000 >a/f; seq 2 9900 >b/f
    varve backup repo a; varve backup clone b; rm -r repo/store; cp -a clone/store repo/store`);
  t.regex(await volume.refusal('backup repo a'), /newer than the store, which lacks its series/);
  await volume.sh('mv repo/index old; varve backup repo a; varve verify repo');
});

for (const driver of ['kernel', 'fuse-native']) {
  testWithDriver(driver)(
    `${driver}: rmdir forgets under --allow-rmdir, but a reader keeps the data until it is done`,
    async (t) => {
      const { volume, snapshots } = await volumeWithSnapshots(t, 2, {
        fileBytes: 6 * MIB,
        mount: ['--allow-rmdir', '--driver', driver],
      });
      await varve('pin', volume.mnt, 'd/latest');
      await t.throwsAsync(rmdir(snapshots[1].path), { code: 'EPERM' });
      await t.throwsAsync(rmdir(volume.path('snapshots/d')), { code: 'EROFS' });

      const reader = await open(`${snapshots[0].path}/f`);
      await rmdir(snapshots[0].path);
      await varve('gc', volume.mnt);
      t.is((await volume.snapshots()).length, 1);
      const { buffer } = await reader.read(Buffer.alloc(6 * MIB), 0, 6 * MIB, 0);
      t.true(buffer.equals(seededBytes(0, 6 * MIB)));
      await reader.close();
      await waitFor('the room', async () => (await storedBytes(volume)) < 6.1 * MIB);
    },
  );
}

test('dead chunks show in stats until compaction, which keeps the others readable', async (t) => {
  const volume = await Volume.create(t, { init: ['--rewrite', 'none'] });
  await mkdir(volume.path('d'));
  for (let name = 0; name < 20; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 100 * KIB));
  const first = await volume.commit('d');
  for (const name of [3, 11, 12]) rmSync(volume.path(`d/${name}`));
  const { path } = await volume.commit('d');
  await varve('forget', volume.mnt, nameOf(first));
  const { deadBytes } = await volume.stats();
  t.true(deadBytes > 250 * KIB && deadBytes < 320 * KIB, `${deadBytes}`);

  await varve('gc', volume.mnt);
  t.like(await volume.stats(), { deadBytes: 0, leakedBytes: 0 });
  t.true((await storedBytes(volume)) < 1750 * KIB);
  await volume.remount();
  for (const name of await readdir(path)) t.true(seededBytes(name, 100 * KIB).equals(readFileSync(`${path}/${name}`)));
  await writeFile(volume.path('d/back'), seededBytes(11, 100 * KIB));
  t.true((await volume.commit('d')).newBytes > 90 * KIB);
});

test('the daemon collects temporary files by itself', async (t) => {
  const { volume } = await volumeWithSnapshots(t, 1);
  await writeFile(volume.path('d/temporary'), seededBytes('temporary', 9 * MIB), { flush: true });
  await rm(volume.path('d/temporary'));
  await volume.commit('d');
  await volume.skipUntil('leak repair', async () =>
    (await readFile(`${volume.repo}/varve.log`, 'utf8')).includes('collected'),
  );
  t.true((await storedBytes(volume)) < 1.1 * MIB);
});

test('an unreadable snapshot stops the sweep, until it is forgotten', async (t) => {
  const { volume, snapshots } = await volumeWithSnapshots(t, 2);
  await volume.umount();
  const trees = (await volume.containers())
    .filter(({ size }) => size < 10 * KIB)
    .sort((first, second) => first.path.localeCompare(second.path));
  await writeFile(trees[0].path, 'rotten');
  const before = await volume.containers();
  const { status, stderr } = await attemptVarve('gc', volume.repo);
  t.is(status, 3);
  t.regex(stderr, /no data is freed while a snapshot cannot be read/);
  t.deepEqual(await volume.containers(), before);

  await varve('forget', volume.repo, nameOf(snapshots[0]));
  await varve('gc', volume.repo);
  t.like(await varveJson('verify', volume.repo), { ok: true, containers: 2 });
});

test('an index from before data was freed is rebuilt', async (t) => {
  const { volume, snapshots } = await volumeWithSnapshots(t, 2);
  await volume.umount();
  await volume.sh('cp -r repo/index older');
  await varve('forget', volume.repo, nameOf(snapshots[0]));
  await volume.sh('rm -r repo/index; mv older repo/index');
  await volume.mount();
  t.regex(volume.stderr, /older than the store.*being rebuilt/);
  await varve('verify', volume.mnt);
});

testAsRoot('forgetting works on a disk without a free byte', async (t) => {
  const prepare = (own) => own.sh('mkdir repo; mount -t tmpfs -o size=200m tmpfs repo');
  const { volume, snapshots } = await volumeWithSnapshots(t, 2, { fileBytes: 20 * MIB, prepare });
  await volume.complaint('cat /dev/zero >repo/filler');
  await t.throwsAsync(writeFile(volume.path('d/more'), 'text'), { code: 'ENOSPC' });
  await varve('forget', volume.mnt, nameOf(snapshots[0]));
  await waitFor('room', () =>
    writeFile(volume.path('d/more'), 'text').then(
      () => true,
      () => false,
    ),
  );
  await varve('verify', volume.mnt);
});
