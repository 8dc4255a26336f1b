import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { attemptVarve, CLI, PROJECT, run, varve, varveJson, waitFor } from '../support/run.js';
import { varveOnTerminal } from '../support/terminal.js';
import { test } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

async function commandNames() {
  return [...(await varve('--help')).matchAll(/^ {2}([a-z]+)/gm)]
    .map(([, name]) => name)
    .filter((name) => name !== 'help');
}

test('run makes one snapshot if its command succeeds, and none if it fails, not even later', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '100ms'] });
  const inSteps = 'mkdir mnt/d; sleep 0.6; touch mnt/d/f; echo said';
  t.is(await volume.sh('varve run mnt/d/ --label nightly -- bash -c "$STEPS" ""', { STEPS: inSteps }), 'said');
  t.like(await volume.snapshots(), [{ reason: 'manual', files: 1, label: 'nightly' }]);

  const statusOf = async (...command) => (await attemptVarve('run', volume.path('d'), '--', ...command)).status;
  t.is(await statusOf('bash', '-c', 'touch "$0"; exit 7', volume.path('d/half')), 7);
  t.is(await statusOf('bash', '-c', 'kill $$'), 143);
  t.is(await statusOf('no-such-program'), 127);
  await volume.remount();
  await sleep(500);
  t.is((await volume.snapshots()).length, 1);
  await volume.sh('touch mnt/d/by-hand');
  await waitFor('an automatic snapshot', async () => (await volume.snapshots()).length === 2);
});

test('every command has help with examples, whose flags exist', async (t) => {
  const names = await commandNames();
  t.true(names.length > 20);
  for (const help of await Promise.all(names.map((name) => varve('help', name)))) {
    const [reference, examples] = help.split('\nExamples:\n');
    t.regex(examples, /varve /);
    for (const [flag] of examples.replace(/ -- .*/g, '').matchAll(/--[a-z-]+/g)) t.true(reference.includes(flag), flag);
  }
});

test('bash completes commands, flags and choices', async (t) => {
  const script =
    'source <("$NODE" "$CLI" completion bash); COMP_WORDS=(varve "$@"); COMP_CWORD=$#; _varve; echo "${COMPREPLY[*]}"';
  const complete = (...words) =>
    run('bash', ['-c', script, 'bash', ...words], { env: { NODE: process.execPath, CLI } });
  t.is(await complete('re'), 'restore retention');
  t.is(await complete('mount', '--allow'), '--allow-other --allow-rmdir');
  t.is(await complete('mount', '--driver', 'f'), 'fuse-native');
  t.is(await complete('mount', 'pa'), '');
});

test('a terminal gets a progress bar without colour, a pipe gets none, and a closed pipe no complaint', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('cd mnt; seq -f %0250g 500 | xargs touch; seq 100000 >f');
  await volume.commit('_root');
  const shown = await varveOnTerminal(['verify', volume.mnt], { env: { NO_COLOR: '1' } });
  t.regex(shown, /%[^]*No damage/);
  t.false(
    shown
      .split('\x1b')
      .slice(1)
      .some((sequence) => /^\[[\d;]*m/.test(sequence)),
  );
  t.is((await attemptVarve('verify', volume.mnt)).stderr, '');
  t.is(await volume.sh('{ varve find mnt "*" | head -1 >/dev/null; } 2>&1'), '');
});

test('doctor passes here', async (t) => {
  t.deepEqual(
    (await varveJson('doctor')).filter(({ status }) => status === 'failed'),
    [],
  );
});

test('the backup script pulls a folder through a remote shell, and makes no snapshot if that fails', async (t) => {
  const volume = await Volume.create(t);
  // It stands in for ssh, which would need a server and keys.
  await writeFile(join(volume.work, 'rsh'), '#!/bin/sh\nshift\nexec sh -c "$*"\n', { mode: 0o755 });
  await volume.sh('mkdir "their files"; echo text >"their files/f"; touch "their files/skipped"');
  const env = { RSYNC_RSH: join(volume.work, 'rsh'), BACKUP: join(PROJECT, 'mount-scripts/backup.sh') };
  await volume.sh('"$BACKUP" "web:$PWD/their files" mnt/web --exclude skipped', env);
  t.regex(await volume.complaint('"$BACKUP" web:/no/such/folder mnt/web', env), /exited 23, so no snapshot/);
  t.is(await volume.sh('ls mnt/snapshots/web | wc -l; ls mnt/snapshots/web/latest'), '2\nf');
});

test('every command runs as a process of its own', async (t) => {
  const volume = new Volume(await scratchFolder(t), []);
  const script = `varve init first --disk a --disk b --dedup-scope dataset; varve attach repo --disk a --disk b
    varve mount repo mnt; varve run mnt/d -- sh -c 'mkdir mnt/d; echo one >mnt/d/f'; echo two >mnt/d/f
    varve commit mnt/d --label second; varve retention mnt --keep-last 9; varve pin mnt d/second; varve unpin mnt d/second
    varve snapshots mnt; varve diff mnt d/second d/latest; varve history mnt d/f; varve find mnt f
    varve restore mnt d/latest out; varve forget mnt --keep-last 1; varve gc mnt; varve popular mnt; varve stats mnt
    varve backup mnt out; varve ls mnt out/latest; varve dump mnt out/latest/f; mkdir -p old/2020-01-01
    varve import mnt --from-folders old --dataset out; varve init second; varve copy mnt second --dataset d
    varve setup second elsewhere --dry-run; varve du mnt; varve purge mnt d/f --yes; varve status mnt; varve hooks
    varve ui mnt >address & until test -s address; do sleep 0.1; done; kill $!; wait $!
    varve tune mnt; varve verify mnt; varve log mnt; varve passwd mnt 2>&1 || varve umount mnt; varve doctor; varve completion bash`;
  const said = await volume.sh(script);
  t.regex(
    said,
    /Restored 2 entries[^]*Forgot 1 of 2[^]*\nf\ntwo\n[^]*Imported 1 snapshot[^]*No damage[^]*is not encrypted/,
  );
  for (const name of await commandNames()) t.true(script.includes(`varve ${name}`), name);
});
