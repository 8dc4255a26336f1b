import { growthPerDay } from '../../dist/health/room.js';
import { DAY_MS } from '../../dist/util/duration.js';
import { MIB } from '../support/data.js';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { waitFor } from '../support/run.js';
import { slowTest, slowTestAsRoot, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const kindsIn = async (volume, options) => (await volume.call('status', options)).problems.map(({ kind }) => kind);

/** Runs the command that `status` gives, and expects that to end the one problem. */
async function mend(t, volume, kind) {
  const { problems } = await volume.call('status');
  t.deepEqual(
    problems.map((own) => own.kind),
    [kind],
  );
  t.is((await volume.attemptVarve('status repo')).status, kind === 'damage' ? 3 : 1);
  await volume.sh(problems[0].fix.replace('SOURCE', 'src'));
  await waitFor(`the end of ${kind}`, async () => (await kindsIn(volume)).length === 0);
}

test('each problem comes with a command that mends it, whatever the names are', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir src; for n in 1 2 3 4; do head -c 50K /dev/urandom >src/$n; done');
  await mend(t, volume, 'no-backup');
  t.regex(
    await volume.varve('status mnt --max-age 1h'),
    /\nsrc +\d+ seconds? ago +200 KiB +1 +none\n[^]*used, .* free[^]*All is well\.$/,
  );

  const env = { NAME: "it's $(touch run) \u001b[31m" };
  await volume.sh(
    'cp -r src "$NAME"; varve backup mnt "$NAME"; mv "$NAME" away; varve backup mnt "$NAME" || mv away "$NAME"',
    env,
  );
  t.notRegex((await volume.attemptVarve('status mnt')).stdout, /[\p{Cc}--\n]/v);
  await mend(t, volume, 'failed');
  await volume.sh('test ! -e run; rm src/[123]; varve backup mnt src');
  await mend(t, volume, 'shock');

  await volume.sh('varve init copy; varve copy mnt copy');
  await volume.sh(
    'file=$(ls -S repo/store/containers/*/* | head -1); rm $file repo/store/repair/${file#repo/store/}; varve verify mnt || true',
  );
  await mend(t, volume, 'damage');
});

test('a copy that was cut off needs a person until it is made again', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '50ms'] });
  await volume.snapshotAfter('mkdir src; echo text >src/file; cp -r src mnt/');
  await volume.snapshotAfter(
    `python3 -c "import os; f = open('mnt/src/half', 'wb', 0); f.write(b'x'); os.kill(os.getpid(), 9)"`,
  );
  t.like(await volume.call('status'), { datasets: [{ since: { errors: 0, interrupted: 1 } }] });
  await mend(t, volume, 'outcome');
});

test('a backup that is too old, or from the future, fails --max-age; a slip of a name fails too', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir src; echo text >src/file; varve backup mnt src --dataset old');
  await volume.skip(2 * DAY_MS);
  await volume.varve(
    'backup mnt src',
    'status mnt',
    'status mnt --max-age 3d',
    'status mnt --max-age 26h --dataset src',
  );
  t.like((await volume.call('status', { maxAgeMs: DAY_MS })).problems, [{ kind: 'old', subject: 'old' }]);
  t.deepEqual(await kindsIn(volume, { dataset: 'scr' }), ['no-backup']);
  await volume.umount();
  t.regex((await volume.attemptVarve('status repo --max-age 1d')).stdout, /src is dated .* a clock is or was wrong/);
});

test('it answers while the disk is away, and says that a daemon has died in mid-backup', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir src; echo text >src/file; varve backup mnt src; mv repo/store away');
  t.deepEqual(await kindsIn(volume), ['away']);
  await volume.sh('mv away repo/store');
  volume.start(t, 'varve run mnt/src -- sh -c "echo more >mnt/src/more; sync mnt/src/more; touch begun; sleep 60"');
  await volume.until('test -e begun');
  t.deepEqual(await kindsIn(volume), []);
  await volume.kill();
  t.deepEqual(await kindsIn(volume), ['not-mounted', 'failed']);
});

test('lost containers, a backup that was stopped and a history that was forgotten are not well', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir src; echo text >src/file; varve backup mnt src; varve backup mnt src --dataset other');
  await volume.varve('forget mnt other/latest');
  t.like((await volume.call('status')).problems, [{ kind: 'no-backup', subject: 'other' }]);
  await volume.sh('rm -r mnt/other; mv repo/store/containers away; mkdir repo/store/containers');
  t.deepEqual(await kindsIn(volume), ['damage']);
  await volume.sh('mv -T away repo/store/containers');
  await volume.umount();

  const stopping = new AbortController();
  const stream = (async function* () {
    yield stopping.abort() ?? Buffer.alloc(512);
  })();
  await t.throwsAsync(volume.call('backup', stream, { dataset: 'src', signal: stopping.signal }), {
    name: 'AbortError',
    any: true,
  });
  t.deepEqual(await kindsIn(volume), ['failed']);
  await volume.sh('varve backup repo src; rm -r repo/store/containers/*');
  t.deepEqual(await kindsIn(volume), ['index']);
});

test('the growth leaves out the one largest change, and needs four backups', (t) => {
  const daily = (...sizes) => growthPerDay(sizes.map((size, day) => [day * DAY_MS, size]));
  t.deepEqual([daily(5, 6, 7), daily(5, 7, 900, 902), daily(900, 902, 5, 7), daily(5, 5, 5, 5)], [null, 2, 2, 0]);
});

slowTestAsRoot('a disk that fills within two weeks needs a person', async (t) => {
  const prepare = (own) => own.sh('mkdir repo; mount -t tmpfs -o size=64M tmpfs repo');
  const volume = await Volume.create(t, { prepare });
  for (let day = 0; day < 4; day++) {
    t.deepEqual(await kindsIn(volume), day === 0 ? ['no-backup'] : []);
    await volume.sh(`mkdir -p src; head -c 4M /dev/urandom >src/${day}; varve backup mnt src; varve gc mnt`);
    await volume.skip(DAY_MS);
  }
  const { room, problems } = await volume.call('status');
  t.true(Math.abs(room.bytesPerDay / (4 * MIB) - 1) < 0.05);
  t.regex(problems[0].problem, /will be full in about \d+ days/);
});

slowTest('an automatic copy is a problem once it has lagged for a day', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(
    'mkdir src; echo text >src/file; varve backup mnt src; varve init copy; varve copy mnt copy --automatic',
  );
  await volume.sh('mv copy away; varve backup mnt src');
  await waitFor('the failure', async () => (await volume.call('status')).copies[0].failure);
  t.deepEqual(await kindsIn(volume), []);
  await volume.skip(1.1 * DAY_MS);
  t.like((await volume.call('status')).problems, [
    { kind: 'copy', fix: `varve copy ${volume.mnt} ${volume.work}/copy` },
  ]);
});

slowTestAsRoot("with no argument it finds a user's volumes, also one that is set up and not mounted", async (t) => {
  const script = `mkdir tools docs; echo text >docs/file; PATH=~/tools:$PATH; varve status || true
    echo 'case $* in *"start varve-mount"*) varve mount ~/repo ~/mnt ;; esac' >tools/systemctl; touch tools/loginctl
    sed -i '1i #!/bin/sh' tools/systemctl; chmod +x tools/*; varve setup repo mnt docs --create &>/dev/null
    varve status || true; varve backup -q mnt docs; varve status; varve umount mnt; varve status || true`;
  const said = await runAsOrdinaryUser(t, `exec 2>&1; ${script}`, { XDG_CONFIG_HOME: '', XDG_STATE_HOME: '' });
  t.regex(
    said,
    /no volume is mounted[^]*docs has no backup\n +systemctl --user restart varve-backup-docs[^]*All is well[^]*is its disk there/,
  );
});
