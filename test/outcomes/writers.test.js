import { readlink } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { cutOffCp, quickVolume, startSlowRsync } from '../support/accidents.js';
import { AS_NOBODY } from '../support/ordinary-user.js';
import { varve, varveJson, waitFor } from '../support/run.js';
import { slowTest, test, testAsRoot, testWithDriver } from '../support/test.js';
import { checkExitStatuses } from './exit-statuses.js';

const latestOf = (volume, dataset) => readlink(volume.path('snapshots', dataset, 'latest'));
const newest = async (volume) => (await volume.snapshots()).at(-1);

test('the exit statuses of the writers give the outcome', (t) => checkExitStatuses(t, []));

for (const driver of ['kernel', 'fuse-native']) {
  testWithDriver(driver)(
    `${driver}: a half copy is named so, is not latest, and only a copy that goes over it ends that`,
    async (t) => {
      const volume = await quickVolume(t, { mount: ['--driver', driver] });
      const whole = await volume.snapshotAfter('rsync -a old/ mnt/d');
      const job = await startSlowRsync(t, volume, 'd');
      await job.signal('TERM');
      await volume.until('ls mnt/snapshots/d | grep -q "Z\\(\\.[0-9]\\)\\?-interrupted$"');
      for (const stray of [
        'touch mnt/d/a',
        'cp old/f10 mnt/d/b',
        'rsync -a old/f10 mnt/d/c',
        'sha256sum mnt/d/f* >mnt/d/sums',
        'chmod -R g+w mnt/d',
        'cp -r mnt/d/f1? old; mkdir mnt/d/sub; cp mnt/d/f10 mnt/d/f11 mnt/d/sub',
        'rsync -a new/f10 new/f11 new/f12 mnt/d/ --ignore-times',
        'rsync -a --ignore-existing new/ mnt/d; touch mnt/d/e',
        'rsync -an new/ mnt/d; rsync -a mnt/d/ back; cp -r mnt/d out; rm mnt/d/f21',
      ]) {
        t.is((await volume.snapshotAfter(stray)).outcome, 'interrupted', stray);
      }
      t.is(await latestOf(volume, 'd'), whole.snapshot);

      const finished = await volume.snapshotAfter('rsync -a new/ mnt/d');
      t.like(finished, { outcome: 'complete', snapshot: await latestOf(volume, 'd') });
    },
  );
}

test('a half file is mended by writing it again, and not by a copy that skips it', async (t) => {
  const volume = await quickVolume(t);
  await volume.snapshotAfter('cp -r old mnt/d');
  await volume.snapshotAfter(cutOffCp('d'));
  t.is((await volume.snapshotAfter('touch old/more; cp -ru old/. mnt/d')).outcome, 'interrupted');
  t.is((await volume.snapshotAfter('cp old/f10 mnt/d')).outcome, 'complete');

  await volume.snapshotAfter(cutOffCp('d'));
  t.is((await volume.snapshotAfter('tar c -C new . | tar x -C mnt/d')).outcome, 'complete');
  t.is((await volume.snapshotAfter(`${cutOffCp('d')}; cp -r old/. mnt/d`)).outcome, 'complete');
});

test('one large file that rsync did not finish is mended by the same file, among others that it never sees', async (t) => {
  const volume = await quickVolume(t);
  await volume.snapshotAfter('head -c 3M /dev/urandom >large; cp -r old mnt/d');
  const job = volume.start(t, 'exec rsync --bwlimit=300 large mnt/d');
  await volume.until('ls mnt/d/.large.*');
  await job.signal('KILL');
  await waitFor('the snapshot', async () => (await newest(volume)).outcome === 'interrupted');
  t.is((await volume.snapshotAfter('rsync large mnt/d')).outcome, 'complete');
});

test('a backup that only added files is superseded by the next, but not by a stray write', async (t) => {
  const volume = await quickVolume(t);
  await volume.snapshotAfter('mkdir mnt/d; tar cf mnt/d/monday.tar old');
  t.is((await volume.snapshotAfter(cutOffCp('d'))).outcome, 'interrupted');
  t.is((await volume.snapshotAfter('cp old/f11 mnt/d')).outcome, 'interrupted');
  t.is((await volume.snapshotAfter('tar cf mnt/d/wednesday.tar new')).outcome, 'complete');
  t.is((await volume.snapshotAfter('varve run mnt/d -- false; cp -r old mnt/d/thursday')).outcome, 'complete');
});

test('the files that a copy left out stay missing after a stray write', async (t) => {
  const volume = await quickVolume(t);
  await volume.snapshotAfter('cp -r old mnt/d');
  t.is((await volume.snapshotAfter('tar c -C new . | head -c 100K | tar x -C mnt/d')).outcome, 'errors');
  await volume.remount();
  t.is((await volume.snapshotAfter('touch mnt/d/a')).outcome, 'errors');
  t.is((await volume.snapshotAfter('rsync -a new/ mnt/d')).outcome, 'complete');
});

test('a dataset that only ever had backups without a change is one that usually changes little', async (t) => {
  const volume = await quickVolume(t);
  const { time } = await volume.snapshotAfter('rsync -a old/ mnt/d');
  await volume.sh('rsync -a old/ mnt/d');
  await waitFor('the second backup', async () => (await volume.stats()).byDataset[0].lastBackup > time);
  t.is((await volume.snapshotAfter('rsync -a new/ mnt/d')).shock, 'nearly all the data is new');
});

slowTest('what is half written stays so through a crash, a forget and a rebuild of the index', async (t) => {
  const volume = await quickVolume(t);
  const whole = await volume.snapshotAfter('rsync -a old/ mnt/d');
  const job = await startSlowRsync(t, volume, 'd');
  await volume.sh('sync mnt');
  await volume.kill();
  await job.signal('KILL');
  await volume.mount();
  await waitFor('the snapshot', async () => (await volume.snapshots()).length === 2);
  t.like(await newest(volume), { outcome: 'interrupted', cause: 'rsync was still writing at a crash' });

  await varve('forget', volume.mnt, `d/${(await newest(volume)).snapshot}`);
  await volume.remount();
  t.is((await volume.snapshotAfter('touch mnt/d/a')).outcome, 'interrupted');
  await volume.umount();
  await volume.sh('rm -r repo/index');
  await volume.mount();
  t.is((await volume.snapshotAfter('touch mnt/d/b')).outcome, 'interrupted');
  t.is(await latestOf(volume, 'd'), whole.snapshot);
  t.is((await volume.snapshotAfter('rsync -a new/ mnt/d')).outcome, 'complete');
});

test('a copy that had ended before a crash is complete, and one that a shutdown catches is not', async (t) => {
  const volume = await quickVolume(t, { mount: ['--settle', '1h'] });
  await volume.sh('cp -r old mnt/a; sync mnt');
  await volume.kill();
  await volume.mount();
  await startSlowRsync(t, volume, 'b');
  volume.start(t, 'mkdir mnt/c; echo >mnt/c/f; read');
  await volume.until('test -s mnt/c/f');
  volume.daemon.kill('SIGTERM');
  await volume.exited;
  t.deepEqual(
    (await varveJson('snapshots', volume.repo)).map(({ outcome }) => outcome),
    ['complete', 'interrupted', 'unknown'],
  );
});

test('a writer that lives on is at rest only with its files closed, and a commit clears the list', async (t) => {
  const volume = await quickVolume(t, { mount: ['--quiet-time', '1s'] });
  const { child } = volume.start(t, 'mkdir mnt/d; exec 3>mnt/d/f; echo half >&3; read; exec 3>&-; read; exit 1');
  await waitFor('the quiet commit', async () => (await newest(volume))?.outcome === 'interrupted');
  child.stdin.write('\n');
  await waitFor('the next', async () => (await newest(volume)).outcome === 'unknown');

  await volume.remount('--quiet-time', '1h');
  volume.start(t, 'echo >mnt/d/note; read');
  await volume.until('test -s mnt/d/note');
  await volume.commit('d');
  t.is((await volume.snapshotAfter('cp -r old mnt/d')).outcome, 'complete');
});

test('a file that a child has inherited holds the snapshot back', async (t) => {
  const volume = await quickVolume(t);
  const script = 'mkdir mnt/d; exec 3>mnt/d/f; { sleep 1; echo late >&3; } >/dev/null 2>&1 &';
  t.like(await volume.snapshotAfter(script), { outcome: 'complete', logicalBytes: 5 });
});

testAsRoot('a writer that got ENOSPC is interrupted whatever it exits with, also in a run', async (t) => {
  const prepare = (own) => own.sh('mkdir repo; mount -t tmpfs -o size=120m tmpfs repo');
  const volume = await quickVolume(t, { prepare });
  const fill = (dataset) => `python3 -c "
import os
os.mkdir('mnt/${dataset}')
try: open('mnt/${dataset}/f', 'wb').write(os.urandom(150 << 20))
except OSError: pass"`;
  t.like(await volume.snapshotAfter(fill('a')), {
    outcome: 'interrupted',
    cause: 'python3 got ENOSPC from the volume',
  });
  await volume.sh('mount -o remount,size=200m repo');
  t.regex(await volume.complaint('varve run mnt/b -- sh -c "$FILL"', { FILL: fill('b') }), /no whole backup.*ENOSPC/);
});

testAsRoot("the status of another user's writer is known", async (t) => {
  const volume = await quickVolume(t, { mount: ['--allow-other'] });
  await volume.snapshotAfter('mkdir -m 777 mnt/d; chmod 0 old/f12');
  t.like(await volume.snapshotAfter(`${AS_NOBODY} rsync -r old/ mnt/d`), { outcome: 'errors', files: 11 });
});

test('"last backup" is the last good one, and an rsync that finds nothing to do is one', async (t) => {
  const volume = await quickVolume(t);
  const lastBackup = async () => (await volume.stats()).byDataset[0].lastBackup;
  const { time } = await volume.snapshotAfter('rsync -a old/ mnt/d');
  await volume.sh('rsync -an new/ mnt/d; rsync -a mnt/d/ back; ls -l mnt/d; rsync -a missing/ mnt/d || true');
  await sleep(1000);
  t.is(await lastBackup(), time);
  await volume.sh('rsync -a old/ mnt/d');
  await waitFor('a later time', async () => (await lastBackup()) > time);
  const refreshed = await lastBackup();
  t.is((await volume.snapshots()).length, 1);

  await volume.snapshotAfter(cutOffCp('d'));
  await volume.snapshotAfter(`mkdir mnt/e; ${cutOffCp('e')}`);
  await volume.remount();
  const metrics = await varve('stats', volume.mnt, '--prometheus');
  t.regex(metrics, new RegExp(`last_backup_timestamp_seconds.*"d"} ${Date.parse(refreshed) / 1000}\n.*"e"} 0\n`));
  t.regex(metrics, /newest_snapshot_outcome.*"d",outcome="interrupted"} 1/);
  t.regex(await varve('snapshots', volume.mnt), /-interrupted .* interrupted /);
  t.regex(await varve('log', volume.mnt), /interrupted, as cp died of SIGINT; run that backup again/);
  t.regex((await volume.attemptVarve('commit mnt/d')).stderr, /counts as complete now, although cp died/);
  t.is((await volume.snapshotAfter('touch mnt/d/a')).outcome, 'complete');
});

slowTest('the first bad snapshot makes older releases refuse the repository, also an encrypted one', async (t) => {
  process.env.VARVE_PASSWORD = 'first';
  t.teardown(() => delete process.env.VARVE_PASSWORD);
  const volume = await quickVolume(t, { encrypts: true });
  const features = async () => JSON.parse(await volume.sh('head -1 repo/store/config')).features;
  await volume.snapshotAfter('cp -r old mnt/d');
  t.deepEqual(await features(), ['encryption']);
  await volume.snapshotAfter(cutOffCp('d'));
  await volume.sh('VARVE_NEW_PASSWORD=second varve passwd mnt');
  t.deepEqual(await features(), ['encryption', 'outcomes']);
  await volume.umount();
  t.regex(await volume.sh('VARVE_PASSWORD=second varve snapshots repo'), /interrupted/);
  t.regex(
    await volume.complaint('VARVE_PASSWORD="second " varve snapshots repo'),
    /right without the spaces at its end/,
  );
});

test("a file manager's trash becomes no dataset", async (t) => {
  const volume = await quickVolume(t);
  await volume.snapshotAfter('mkdir -p mnt/{.Trash-1000/files,.Trashes,\\$RECYCLE.BIN}; sleep 0.5; mkdir mnt/d');
  await volume.remount();
  t.is(await volume.sh('ls -A mnt/snapshots'), 'd');
});
