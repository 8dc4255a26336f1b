import { mkdir, readdir, readFile, readlink, rename, stat, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { varveJson, waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const SETTLE_MS = 200;
const QUICK_SETTLE = { autoCommit: true, mount: ['--settle', `${SETTLE_MS}ms`] };

test('one copy makes one dated snapshot, even when it stalls', async (t) => {
  const volume = await Volume.create(t, QUICK_SETTLE);
  // cp reads the pipe as if it were a file on a slow disk.
  const { child } = volume.start(
    t,
    'mkdir photos; mkfifo photos/a; cp --copy-contents -r photos mnt/ & cat >photos/a; wait',
  );
  child.stdin.write('early\n');
  await volume.until('grep -q early mnt/photos/a');
  await sleep(5 * SETTLE_MS);
  t.deepEqual(await volume.snapshots(), []);
  child.stdin.end('late\n');
  await waitFor('the snapshot', async () =>
    (await readFile(volume.path('snapshots/photos/latest/a'), 'utf8').catch(() => '')).includes('late'),
  );
  const names = await readdir(volume.path('snapshots/photos'));
  t.regex(names.join(' '), /^\d{4}-\d\d-\d\dT\d\d-\d\d-\d\dZ latest$/);
  t.is(await readlink(volume.path('snapshots/photos/latest')), names[0]);
});

test('browsing, and an rsync that finds nothing to do, make no snapshot', async (t) => {
  const volume = await Volume.create(t, QUICK_SETTLE);
  await volume.sh('mkdir -p src/sub; echo text >src/sub/file; rsync -a src mnt/');
  await waitFor('the snapshot', async () => (await volume.snapshots()).length === 1);
  await volume.sh('ls -lR mnt; cat mnt/src/sub/file; getfattr -Rd mnt/src; : <>mnt/src/sub/file; rsync -a src mnt/');
  await sleep(5 * SETTLE_MS);
  await volume.remount();
  t.is((await volume.snapshots()).length, 1);
});

test('a clean unmount commits, files in the root included', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true });
  await writeFile(volume.path('db.sql'), 'dump');
  await volume.umount();
  t.like(await varveJson('snapshots', volume.repo), [{ dataset: '_root', reason: 'unmount', logicalBytes: 4 }]);
});

test('snapshots keep their contents, refuse changes, and outlive their live folder', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; echo one >mnt/d/f');
  const first = await volume.commit('d');
  await volume.sh('echo two >mnt/d/f');
  const second = await volume.commit('d');
  const changes = [
    'echo >f',
    'touch g',
    'rm f',
    'mv f g',
    'chmod 600 f',
    'mkdir s',
    'setfattr -n user.a f',
    'rmdir "$(pwd -P)"',
  ];
  for (const change of changes) {
    t.regex(await volume.complaint(`cd mnt/snapshots/d/latest; ${change}`), /Read-only file system/, change);
  }
  await volume.sh('rm -r mnt/d');
  await volume.remount();
  t.is(await readFile(`${first.path}/f`, 'utf8'), 'one\n');
  t.is(await readFile(`${second.path}/f`, 'utf8'), 'two\n');
  t.not((await stat(first.path)).ino, (await stat(second.path)).ino);
});

test('renaming a live folder renames its dataset, and nothing moves between datasets', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/old mnt/other; echo text >mnt/old/f');
  const { snapshot } = await volume.commit('old');
  await t.throwsAsync(rename(volume.path('old/f'), volume.path('other/f')), { code: 'EXDEV' });
  t.regex(await volume.complaint('ln mnt/old/f mnt/other/f'), /cross-device/);
  await rename(volume.path('old'), volume.path('new'));
  t.deepEqual(await readdir(volume.path('snapshots')), ['new']);
  await volume.umount();
  await volume.sh('rm -r repo/index');
  await volume.mount();
  t.deepEqual(await readdir(volume.mnt), ['new', 'snapshots']);
  t.like(await volume.snapshots(), [{ dataset: 'new', snapshot }]);
});

test('equal and shifted data is stored once, across datasets', async (t) => {
  const volume = await Volume.create(t);
  const data = seededBytes('dedup', 9 * MIB);
  await volume.sh('mkdir mnt/a mnt/b');
  await writeFile(volume.path('a/f'), data);
  t.like(await volume.commit('a'), { logicalBytes: 9 * MIB, newBytes: 9 * MIB });
  await writeFile(volume.path('b/f'), Buffer.concat([Buffer.from('shift'), data]));
  t.true((await volume.commit('b')).newBytes < 64 * KIB);
  t.true((await volume.stats()).storedBytes < 9.5 * MIB);
});

test('a snapshot is one instant, although a writer goes on', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  // At every instant `a` is equal to `z` or one ahead.
  const writer = volume.sh(`cd mnt/d; mkdir a z
    for ((n = 1; ; n++)); do
      for side in a z; do echo $n >$side/new; mv $side/new $side/count; done
      [[ -e ../../stop ]] && break
    done`);
  await waitFor('the writer', () => stat(volume.path('d/z/count')).catch(() => false));
  for (let round = 0; round < 6; round++) {
    const { path } = await volume.commit('d');
    const lead = Number(await readFile(`${path}/a/count`)) - Number(await readFile(`${path}/z/count`));
    t.true(lead === 0 || lead === 1, `a leads by ${lead}`);
  }
  await volume.sh('touch stop');
  await writer;
});

test('--snapshot-dir moves the snapshots, and --read-only refuses writes', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; echo text >mnt/d/f');
  await volume.commit('d');
  await volume.remount('--snapshot-dir', '.old', '--read-only');
  t.is(await volume.sh('cat mnt/.old/d/latest/f mnt/d/f'), 'text\ntext');
  await t.throwsAsync(writeFile(volume.path('d/g'), ''), { code: 'EROFS' });
});
