import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PREFIX } from '../../dist/index/keys.js';
import { RocksDatabase } from '../../dist/index/rocks-database.js';
import { quickVolume, startSlowRsync } from '../support/accidents.js';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { varve, waitFor } from '../support/run.js';
import { slowTest, test, testAsRoot } from '../support/test.js';

const outcomes = async (volume) => (await volume.snapshots()).map(({ outcome }) => outcome);

test('nothing that a failed run, its children or its stderr write passes for a backup', async (t) => {
  const volume = await quickVolume(t);
  await volume.sh('varve-backup old mnt/d');
  for (const script of [
    'varve run mnt/d -- sh -c "echo half >mnt/d/f10; exit 1" 2>&1 | { cat >said; sleep 0.5; cat said >>mnt/d/log; }',
    'varve run mnt/d -- sh -c "(sleep 0.5; rsync -a --delete new/ mnt/d) & exit 1"',
    'varve run mnt/d -- sh -c "kill -9 \\$PPID; sleep 0.5; cp -r old/. mnt/d"',
    'varve run mnt/e -- sh -c "(sleep 0.5; cp -r old mnt/e) & exit 1"',
  ]) {
    t.is((await volume.snapshotAfter(script)).outcome, 'interrupted', script);
  }
  t.is(await volume.sh('diff -r old mnt/snapshots/d/latest'), '');
  t.is((await volume.snapshotAfter('rsync -a --delete new/ mnt/d')).outcome, 'complete');
});

test("neither a dry run nor a wrapper's status files make up for a failed run", async (t) => {
  const volume = await quickVolume(t);
  const night = (status) => `varve run mnt/d -- sh -c 'mkdir -p mnt/d; seq 9000 >mnt/d/dump; exit ${status}'
    sh -c 'echo ${status} >mnt/d/status; date >mnt/d/last-run'`;
  await volume.sh(night(0));
  await waitFor('both snapshots', async () => (await outcomes(volume)).length === 2);
  t.is((await volume.snapshotAfter(night(1))).outcome, 'interrupted');
  t.regex(await volume.sh('varve-backup new mnt/d --dry-run -v'), /DRY RUN/);
  t.is((await outcomes(volume)).length, 3);
});

test('a run whose copy was cut off, or is still going, is no whole backup although it exits 0', async (t) => {
  const volume = await quickVolume(t);
  const slowly = (dataset) => `rsync -a --bwlimit=50 new/ mnt/${dataset} &>/dev/null &
    until [ -e mnt/${dataset}/f10 ]; do sleep 0.05; done`;
  const run = (dataset, script) => volume.complaint(`varve run mnt/${dataset} -- bash -c "$S"`, { S: script });
  t.regex(await run('a', `${slowly('a')}; kill $!; sleep 1.5`), /no whole backup, as rsync exited/);
  t.regex(await run('b', slowly('b')), /no whole backup, as rsync was still writing/);
});

test('a run inside one that has written leaves the snapshot to that one', async (t) => {
  const volume = await quickVolume(t);
  const outer = 'mkdir mnt/d; echo half >mnt/d/dump; varve-backup old mnt/d --exclude dump';
  await volume.complaint(`varve run mnt/d -- sh -c '${outer}; exit 1'`);
  t.deepEqual(await outcomes(volume), []);
  await volume.sh(`rm -r mnt/d; varve run mnt/d -- sh -c '${outer}'`);
  t.deepEqual(await outcomes(volume), ['complete']);
});

test('a run that is told to stop has failed, even if its command exits 0', async (t) => {
  const volume = await quickVolume(t);
  const job = volume.start(
    t,
    `exec varve run mnt/d -- bash -c 'trap "exit 0" TERM; mkdir mnt/d; while :; do sleep 0.1; done'`,
  );
  await volume.until('test -d mnt/d');
  job.child.kill('SIGTERM');
  t.deepEqual(await job.ended, [143, null]);
  await volume.remount();
  t.deepEqual(await outcomes(volume), []);
});

test('a run that a crash has cut off gets no snapshot, and its folder stays half written', async (t) => {
  const volume = await quickVolume(t);
  const job = volume.start(t, 'exec varve run mnt/d -- sh -c "cp -r old mnt/d; sync mnt; touch copied; read line"');
  await volume.until('test -e copied');
  await volume.kill();
  await volume.mount();
  job.child.stdin.write('\n');
  t.deepEqual(await job.ended, [1, null]);
  await sleep(500);
  t.deepEqual(await outcomes(volume), []);
  t.is((await volume.snapshotAfter('touch mnt/d/stray')).outcome, 'interrupted');
});

slowTest('a second run waits for the first, and for the rsync of one that was killed', async (t) => {
  const volume = await quickVolume(t);
  const first = volume.start(t, 'exec varve run mnt/d -- sh -c "cp -r old mnt/d; touch copied; read line"');
  await volume.until('test -e copied');
  const [quitter, second] = [1, 2].map(() => volume.start(t, 'exec varve-backup new mnt/d'));
  await volume.until('test $(grep -c "waits for process" repo/varve.log) = 2');
  await quitter.signal('KILL');
  first.child.stdin.write('\n');
  await Promise.all([first.ended, second.ended]);
  const [one, two] = await volume.snapshots();
  t.is(await volume.sh(`diff -r old mnt/snapshots/d/${one.snapshot}; diff -r new mnt/snapshots/d/${two.snapshot}`), '');
  t.is((await volume.snapshotAfter('touch mnt/d/a')).outcome, 'complete');

  await volume.sh('varve-backup old mnt/d');
  const killed = await startSlowRsync(t, volume, 'd', 'varve run mnt/d --');
  killed.child.kill('SIGKILL');
  await volume.sh('varve-backup old mnt/d; sleep 0.5; diff -r old mnt/d; diff -r old mnt/snapshots/d/latest');
});

test('a run inside a run goes at once, and two that would wait for each other are refused', async (t) => {
  const volume = await quickVolume(t);
  await volume.sh('varve run mnt/d -- env -u VARVE_RUN varve-backup old mnt/d; mkdir mnt/e');
  t.is(await volume.sh('diff -r old mnt/snapshots/d/latest'), '');
  const crossing = (own, other) =>
    volume.attempt(`varve run mnt/${own} -- sh -c 'touch ${own}; until [ -e ${other} ]; do sleep 0.05; done
      varve run mnt/${other} -- true'`);
  const results = await Promise.all([crossing('d', 'e'), crossing('e', 'd')]);
  t.deepEqual(results.map(({ status }) => status).sort(), [0, 1]);
  t.regex(results.map(({ stderr }) => stderr).join(), /would wait for each other/);
});

test('a source that holds the mount and the repository is copied without them, however it is named', async (t) => {
  const volume = await quickVolume(t, {
    async prepare(own) {
      await own.sh('mkdir -p "h[o]me/sub/my mnt" && ln -s "h[o]me" link; echo text >link/sub/f');
      own.repo = join(own.work, 'h[o]me/repo*');
      own.mnt = join(own.work, 'h[o]me/sub/my mnt');
    },
  });
  for (const [number, command] of [
    'varve-backup link "$D"',
    'varve-backup "$PWD/h[o]me/" "$D"',
    'cd old; varve-backup ../link/sub/.. "$D"',
    'cd link; varve run "$D" -- rsync -a --exclude none . "$D"',
    'varve run "$D" -- rsync -aR link/./sub "$D"',
  ].entries()) {
    const dataset = volume.path(`d${number}`);
    t.is(await volume.sh(`${command}; cd "$D"; find * | sort`, { D: dataset }), 'sub\nsub/f', command);
  }
  t.regex(await volume.complaint('varve-backup "$M" "$M/d"', { M: volume.mnt }), /holds the backups themselves/);
});

test('a source that has become empty is warned of, and a stored rule keeps the backup before it', async (t) => {
  const volume = await quickVolume(t);
  await varve('retention', volume.mnt, '--keep-last', '1');
  t.is(await volume.sh('mkdir empty; varve-backup old mnt/d 2>&1'), '');
  t.regex(await volume.sh('varve-backup empty mnt/d 2>&1'), /empty\/ is empty.*\n.*has no files; is the source's disk/);
  await volume.sh('varve-backup empty mnt/d; varve-backup empty mnt/d');
  await waitFor('retention', async () => (await volume.snapshots()).length === 2);
  t.regex(
    await varve('retention', volume.mnt, '--dry-run'),
    /keep .* before a shock \(half of .*30 more days\nkeep .* last/,
  );
  t.regex(
    await varve('log', volume.mnt),
    /shock: half of the files[^]*holds back from d\/[^]*forgot .*no rule keeps it/,
  );
});

testAsRoot('files that cannot be read give a snapshot with errors, a list of them and exit status 4', async (t) => {
  const script = `varve mount repo mnt --create; mkdir -p src/closed; echo text | tee src/a >src/b; chmod 0 src/b src/closed
    ../project/mount-scripts/backup.sh src mnt/d >said 2>&1 || echo $?
    varve run mnt/d -- rsync -a src/ mnt/d &>/dev/null || echo $?
    ../project/mount-scripts/backup.sh src/closed mnt/d &>/dev/null || echo $?
    grep -c 'src/b\\|src/closed' said; varve snapshots mnt --json`;
  const lines = (await runAsOrdinaryUser(t, script)).split('\n');
  const snapshots = JSON.parse(lines.pop());
  t.deepEqual(lines, ['4', '23', '23', '2']);
  t.like(snapshots, [{ outcome: 'errors', files: 1 }, { outcome: 'errors' }]);
  t.is(snapshots.length, 2);
  t.regex(snapshots[0].problems.join('\n'), /src\/closed.*Permission denied.*\n.*src\/b.*Permission denied/);
});

testAsRoot("another user's FUSE mount in the source stops no snapshot", async (t) => {
  const volume = await quickVolume(t);
  const script = `mkdir old/theirs; exec 3<>/dev/fuse
    mount -i -t fuse -o fd=3,rootmode=40000,user_id=1234,group_id=1234 theirs old/theirs
    varve-backup old mnt/d >&2 || echo $?; umount old/theirs`;
  t.is(await volume.sh(script), '4');
  t.like(await volume.snapshots(), [{ outcome: 'errors', files: 12 }]);
});

test('`host:` is the home folder there', async (t) => {
  const volume = await quickVolume(t);
  await writeFile(join(volume.work, 'rsh'), '#!/bin/sh\nshift\ncd old && exec sh -c "$*"\n', { mode: 0o755 });
  await volume.sh('varve-backup web: mnt/d --max-size=1M --exclude /proc --exclude /usr', { RSYNC_RSH: './rsh' });
  t.is(await volume.sh('diff -r old mnt/snapshots/d/latest'), '');
});

slowTest('a commit over known damage names the files and exits 3, until they are copied again or mended', async (t) => {
  const volume = await quickVolume(t, { init: ['--no-repair-data'] });
  await volume.sh('varve-backup old mnt/d');
  await volume.umount();
  const [{ path }] = await volume.containers();
  const damage = 'cp "$C" whole; printf XX | dd of="$C" bs=1 seek=9000 conv=notrunc status=none; ! varve verify repo';
  await volume.sh(damage, { C: path });
  await volume.mount();
  for (const command of ['varve-backup old mnt/d', 'varve commit mnt/d']) {
    const { status, stderr } = await volume.attempt(command);
    t.is(status, 3);
    t.regex(stderr, /damaged: f10\n[^]*--ignore-times/);
  }
  await volume.sh('mv "$C" bad; cp whole "$C"; varve commit mnt/d; mv bad "$C"', { C: path });
  await volume.sh('varve-backup old mnt/d --ignore-times --whole-file; diff -r old mnt/snapshots/d/latest');
  t.deepEqual(await outcomes(volume), ['complete', 'errors', 'errors', 'complete', 'complete']);
});

test('a failed run is also noted where the first release looks, until a good one follows', async (t) => {
  const volume = await quickVolume(t);
  const notedAfter = async (status) => {
    await volume.attempt(`varve run mnt/d -- sh -c 'mkdir -p mnt/d; echo half >mnt/d/f; exit ${status}'`);
    await volume.umount();
    const database = await RocksDatabase.open(join(volume.repo, 'index'));
    const [names] = database.getMany([`${PREFIX.settings}unfinished`]);
    await database.close();
    return names?.toString();
  };
  t.is(await notedAfter(1), '["d"]');
  await volume.mount();
  t.is(await notedAfter(0), undefined);
});
