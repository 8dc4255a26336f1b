import { cutOffCp, OLD_KERNEL, quickVolume, startSlowRsync } from '../support/accidents.js';
import { CLI, run, varve, varveJson } from '../support/run.js';
import { testAsRoot } from '../support/test.js';
import { checkExitStatuses } from './exit-statuses.js';

const newest = async (volume) => (await volume.snapshots()).at(-1);

testAsRoot('on a kernel without pidfds, the exit statuses of the writers give the outcome', (t) =>
  checkExitStatuses(t, [...OLD_KERNEL, 'connector']),
);

testAsRoot(
  'a kernel that tells little shows a writer that dies in a file, and no guess costs a snapshot',
  async (t) => {
    const volume = await quickVolume(t, { launcher: [...OLD_KERNEL, 'close'] });
    await varve('retention', volume.mnt, '--keep-last', '1');
    await volume.sh('varve-backup old mnt/d');
    const whole = await newest(volume);
    t.like(await volume.snapshotAfter(cutOffCp('d')), { outcome: 'interrupted', cause: 'cp died of SIGINT' });
    t.not((await volume.snapshotAfter('cp -r new/. mnt/d')).outcome, 'interrupted');
    await volume.snapshotAfter('rsync -a old/ mnt/d; sleep 0.1');
    const job = await startSlowRsync(t, volume, 'd');
    await volume.until('ls -A mnt/d | grep -q "^\\.f"');
    await job.signal('INT');
    await volume.until('ls mnt/snapshots/d | tail -2 | grep -q interrupted');
    await volume.umount();
    t.true((await varveJson('snapshots', volume.repo)).some(({ snapshot }) => snapshot === whole.snapshot));
  },
);

testAsRoot('doctor says how exit statuses are known', async (t) => {
  const checkOn = async (kernel) =>
    JSON.parse(await run(OLD_KERNEL[0], [OLD_KERNEL[1], kernel, process.execPath, CLI, 'doctor', '--json'])).find(
      ({ check }) => check === 'exit statuses of writers',
    );
  t.like(await checkOn('connector'), { status: 'ok', detail: 'known from the proc connector' });
  const { status, fix } = await checkOn('close');
  t.is(status, 'warning');
  t.regex(fix, /varve run/);
});

testAsRoot('a restore drops the ACLs that it would inherit, where an empty one cannot be set', async (t) => {
  const volume = await quickVolume(t);
  const script = `varve-backup old mnt/d; mkdir shared; setfacl -dm u:4321:rwx shared
    ${OLD_KERNEL.join(' ')} close varve restore mnt d/latest shared/back >/dev/null
    diff -r old shared/back; getfacl -Rs shared/back`;
  t.is(await volume.sh(script), '');
});
