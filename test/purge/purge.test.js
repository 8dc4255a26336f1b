import { mkdir, open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Target } from '../../dist/api/target.js';
import { KIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { varveOnTerminal } from '../support/terminal.js';
import { slowTest, test } from '../support/test.js';
import { Volume } from '../support/volume.js';
import { tracesOf } from './support.js';

const SECRET = seededBytes('secret', 200 * KIB);
const storeOf = (volume) => join(volume.repo, 'store');

/** Two snapshots with `d/sub/secret`, between other files. */
async function volumeWithSecret(t, options) {
  const volume = await Volume.create(t, options);
  await mkdir(volume.path('d/sub'), { recursive: true });
  await writeFile(volume.path('d/sub/before'), seededBytes(1, 300 * KIB));
  await writeFile(volume.path('d/sub/secret'), SECRET);
  await writeFile(volume.path('d/zebra'), seededBytes(2, 3000 * KIB));
  const first = await volume.commit('d', { label: 'first' });
  await writeFile(volume.path('d/new'), 'new');
  return { volume, snapshots: [first, await volume.commit('d')] };
}

test('the path leaves every snapshot, the live folder and the store, and all else stays', async (t) => {
  const { volume, snapshots } = await volumeWithSecret(t);
  const folders = [volume.path('d'), ...snapshots.map(({ path }) => path)];
  const expected = await Promise.all(folders.map(describeTree));
  for (const { entries } of expected) t.true(entries.delete('./sub/secret'));
  t.true((await tracesOf(SECRET, storeOf(volume))).length > 8000);

  const said = await volume.varve('purge mnt d/sub/secret --yes');
  t.regex(
    said,
    /^Removed d\/sub\/secret from 2 snapshots and the live folder, and freed [\d.]+ KiB\n.*\n.*--thorough\n.*the index may keep/,
  );
  t.deepEqual(await tracesOf(SECRET, storeOf(volume)), []);
  t.deepEqual(await Promise.all(folders.map(describeTree)), expected);
  t.like(await volume.snapshots(), [
    { snapshot: snapshots[0].snapshot, label: 'first', files: 2, purged: true, outcome: 'complete' },
    { snapshot: snapshots[1].snapshot, files: 3, purged: true },
  ]);
  await volume.umount();
  await volume.sh('rm -r repo/index');
  await volume.mount();
  t.deepEqual((await describeTree(volume.path('d'))).entries, expected[0].entries);
  t.true((await volume.call('verify')).ok);
});

test('it changes nothing until it is told to, or while a snapshot with the path is pinned', async (t) => {
  const { volume } = await volumeWithSecret(t);
  await volume.sh('cp mnt/d/sub/secret mnt/d/twin; varve commit mnt/d; mkdir mnt/other; echo text >mnt/other/file');
  const plan = await volume.varve('purge mnt d/sub --dry-run');
  t.regex(plan, /^Would remove d\/sub from 3 snapshots and the live folder\n.* 2 files +500 KiB\n/);
  t.regex(plan, /d\/twin has some or all of the same bytes/);
  t.regex(await volume.complaint('varve purge mnt d/sub </dev/null'), /nothing is purged.*--yes/);
  await t.throwsAsync(varveOnTerminal(['purge', volume.mnt, 'd/sub'], { answer: 'y' }), {
    message: /nothing is purged/,
  });
  const slips = {
    d: /no path in a dataset/,
    'd/': /no path in a dataset/,
    'd/sub/..': /no path in a dataset/,
    '/d/sub': /no path in a dataset/,
    'd/latest/sub': /without a snapshot's name/,
    'd/su*': /no snapshot of "d" has/,
    '_root/other': /no snapshot of "_root" has/,
  };
  for (const [path, refusal] of Object.entries(slips))
    t.regex(await volume.refusal(`purge mnt ${path} --yes`), refusal);
  await volume.varve('pin mnt d/first');
  await t.throwsAsync(volume.call('purge', 'd/sub'), { code: 'PINNED' });
  t.is(await volume.sh('ls mnt/d/sub/secret mnt/snapshots/d/2*/sub/secret mnt/other/file | wc -l'), '5');

  await volume.varve('unpin mnt d/first');
  t.regex(
    await varveOnTerminal(['purge', volume.mnt, volume.path('d/sub')], { answer: 'yes' }),
    /Removed d\/sub from 3/,
  );
  t.true(SECRET.equals(await readFile(volume.path('snapshots/d/latest/twin'))));
});

test('a file that is a delta against it, or has a part of it, keeps just its own bytes', async (t) => {
  const { volume } = await volumeWithSecret(t, { init: ['--compression', 'off'] });
  // It has the secret with a small gap in each 4 KiB.
  const gaps = Array.from({ length: 50 }, (_, number) => number * 4 * KIB + 1000);
  const similar = Buffer.from(SECRET);
  for (const gap of gaps) similar.fill(0x2e, gap, gap + 100);
  await writeFile(volume.path('d/sub/secret'), similar);
  t.true((await volume.commit('d')).newBytes < 20 * KIB, 'it is stored as deltas');
  await volume.sh(`mkdir mnt/e; mv mnt/d/sub/secret mnt/d/similar; varve commit mnt/d
    cp mnt/snapshots/d/first/sub/secret mnt/e/start; varve commit mnt/e; truncate -s 900 mnt/e/start
    varve forget mnt e/latest; varve commit mnt/e; varve pin mnt e/latest`);

  t.like(await volume.call('purge', 'd/sub/secret'), { otherFiles: ['d/similar', 'e/start'], unfinished: null });
  const left = await tracesOf(SECRET, storeOf(volume));
  t.deepEqual(
    gaps.filter((gap) => left.some((offset) => offset > gap && offset < gap + 70)),
    [],
  );
  for (const folder of ['d', 'snapshots/d/latest'])
    t.true(similar.equals(await readFile(volume.path(folder, 'similar'))));
  await volume.call('purge', 'd/similar');
  t.true((await tracesOf(SECRET, storeOf(volume))).every((offset) => offset < 900));
  for (const folder of ['e', 'snapshots/e/latest'])
    t.true(SECRET.subarray(0, 900).equals(await readFile(volume.path(folder, 'start'))));
  t.true((await volume.call('verify')).ok);
});

test('--thorough also erases a forgotten version that another file is a delta against', async (t) => {
  const { volume } = await volumeWithSecret(t, { init: ['--compression', 'off'] });
  const [mark, similar] = [SECRET.subarray(50_000, 50_100), Buffer.from(SECRET).fill(0x2e, 50_000, 50_100)];
  await writeFile(volume.path('d/similar'), similar);
  await writeFile(volume.path('d/sub/secret'), 'new');
  await volume.commit('d');
  await volume.varve('forget mnt --keep-last 1', 'purge mnt d/sub/secret --yes');
  t.notDeepEqual(await tracesOf(mark, storeOf(volume)), []);
  t.regex(await volume.varve('purge mnt d/sub/secret --yes --thorough'), /^No snapshot had d\/sub\/secret/);
  t.deepEqual(await tracesOf(mark, storeOf(volume)), []);
  await volume.remount();
  for (const folder of ['d', 'snapshots/d/latest'])
    t.true(similar.equals(await readFile(volume.path(folder, 'similar'))));
});

test('while a program has it open the purge is unfinished, and a second one ends it', async (t) => {
  const { volume } = await volumeWithSecret(t);
  for (const path of ['snapshots/d/first/sub/before', 'd/zebra']) {
    const file = await open(volume.path(path));
    const [name, bytes] = [path.replace('snapshots/d/first', 'd'), await readFile(volume.path(path))];
    const { status, stderr } = await volume.attemptVarve(`purge mnt ${name} --yes`);
    t.deepEqual([status, /still in the store: a program/.test(stderr)], [1, true]);
    t.true(bytes.equals(await file.readFile()));
    t.like((await volume.call('status')).problems, [{ kind: 'purge', fix: `varve purge ${volume.mnt} ${name}` }]);
    await file.close();
    await volume.remount();
    await volume.varve(`purge mnt ${name} --yes`);
    t.deepEqual(await tracesOf(bytes, storeOf(volume)), []);
    t.true((await volume.call('status')).ok);
  }
});

test('a reader that has loaded a record before a purge is told so, and finds no damage', async (t) => {
  const { volume } = await volumeWithSecret(t);
  const target = await Target.find(volume.mnt, {});
  await target.read([], {}, async ({ catalog, hold }) => {
    await volume.call('purge', 'd/sub/secret');
    await t.throwsAsync(hold(catalog.histories.all()[0]), { code: 'NOT_FOUND' });
    t.false(await catalog.isStillStored(catalog.histories.all()[0].record));
  });
});

test('the other names of a hard link stay, and count one less; the purge alone makes no snapshot', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true });
  await volume.sh(
    'mkdir -p src/a src/b; echo text >src/a/one; ln src/a/one src/b/two; ln src/a/one src/three; varve backup mnt src',
  );
  await volume.varve('purge mnt src/a --yes');
  t.is(
    await volume.sh('stat -c %h mnt/snapshots/src/latest/{b/two,three} mnt/src/three; cat mnt/src/b/two'),
    '2\n2\n2\ntext',
  );
  await volume.umount();
  t.is((await volume.snapshots()).length, 1);
});

slowTest('a repair from a copy neither brings a purged path back, nor takes one away', async (t) => {
  const { volume } = await volumeWithSecret(t, { init: ['--no-repair-data'] });
  await volume.sh('varve init copy; varve copy mnt copy; varve purge copy d/zebra --yes');
  t.regex(await volume.varve('purge mnt d/sub/secret --dry-run'), /the copy in .*copy stays as it is/);
  await volume.umount();
  await volume.sh('rm "$(find repo/store/containers -type f -size -20k | sort | head -1)"');
  t.regex((await volume.attemptVarve('verify repo --repair --from copy')).stderr, /a path is purged from only one/);
  t.like(await volume.snapshots(), [{ files: 3 }, { files: 4 }]);

  await volume.sh(
    'mkdir -p src; echo text >src/file; varve init third; varve backup copy src; varve copy copy third; varve verify third',
  );
});
