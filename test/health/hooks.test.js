import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stateFolder } from '../../dist/os/own-folders.js';
import { CLI, waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const HOOK = `#!/bin/sh
  test ! -e "$0.broken~" || { echo 'no network' >&2; exit 7; }
  printf '%s\\n' "$VARVE_EVENT|$VARVE_OUTCOME$VARVE_KIND|$VARVE_DATASET$VARVE_SUBJECT|$VARVE_FILES|$VARVE_PASSWORD" >>"$0.calls~"`;

async function volumeWithHook(t, options) {
  const listState = () => readdir(stateFolder()).catch(() => []);
  const known = await listState();
  t.teardown(async () => {
    for (const name of await listState())
      if (name.startsWith('told-') && !known.includes(name)) await rm(join(stateFolder(), name), { recursive: true });
  });
  let hook;
  const prepare = async ({ work }) => {
    await mkdir((process.env.VARVE_HOOKS = join(work, 'hooks')));
    await writeFile((hook = join(work, 'hooks/note')), HOOK, { mode: 0o755 });
  };
  const volume = await Volume.create(t, { prepare, ...options });
  await volume.sh('mkdir src; touch src/{1,2,3,4}');
  const calls = async () => (await readFile(`${hook}.calls~`, 'utf8').catch(() => '')).split('\n').slice(0, -1);
  /** The calls since the last time. */
  const next = async (count) => {
    await waitFor(`${count} calls`, async () => (await calls()).length >= count);
    return calls().finally(() => rm(`${hook}.calls~`, { force: true }));
  };
  return { volume, hook, calls, next };
}

test('the daemon tells of each backup, and of trouble once, with names as text', async (t) => {
  const { volume, calls, next } = await volumeWithHook(t, { autoCommit: true, mount: ['--settle', '50ms'] });
  await volume.sh('rsync -a src/ "mnt/$NAME/"', { NAME: '$(touch run); a\nb' });
  t.deepEqual(await next(1), ['backup|complete|$(touch run); a\\x0ab|4|']);
  await volume.sh('varve backup mnt src');
  t.deepEqual(await next(1), ['backup|complete|src|4|']);

  await volume.sh('rm src/[123]; varve backup mnt src');
  await volume.skipUntil('the trouble', async () => (await calls()).length === 2);
  t.regex((await next(2)).join(), /^backup\|complete\|src\|1\|,trouble\|shock\|src\/2/);
  await volume.remount();
  await volume.sh('varve run mnt/src -- false || true; varve run mnt/src -- false || true');
  await volume.umount();
  t.deepEqual(await next(3), ['backup|failed|src||', 'trouble|failed|src||', 'backup|failed|src||']);
  await volume.refusal('run mnt/other -- true');
  t.deepEqual(await next(2), ['backup|failed|other||', 'trouble|failed|other||']);
});

test('a hook neither backs up without end, nor keeps the volume from being unmounted', async (t) => {
  const { volume, hook, next } = await volumeWithHook(t);
  const script = `cd "$VARVE_TARGET"; "${process.execPath}" "${CLI}" backup . ../src 2>"$0.calls~"; sleep 1`;
  await writeFile(hook, `#!/bin/sh\n${script}`);
  await volume.varve('backup mnt src');
  t.regex((await next(1))[0], /a hook cannot back up into a mounted volume/);
  await volume.umount();
  t.is((await volume.snapshots()).length, 1);
});

test('without a mount the command tells, also when the disk is away, and a hook that fails costs no backup', async (t) => {
  process.env.VARVE_PASSWORD = 'secret';
  t.teardown(() => delete process.env.VARVE_PASSWORD);
  const { volume, hook, next } = await volumeWithHook(t, { encrypts: true });
  await volume.umount();
  const [failed, trouble] = ['backup|failed|src||', 'trouble|failed|src||'];
  for (let outage = 0; outage < 2; outage++) {
    await volume.sh('mv repo away');
    for (let attempt = 0; attempt < 2; attempt++) await volume.refusal('backup repo src');
    await volume.sh('mv away repo');
    await volume.varve('backup repo src');
    t.deepEqual(await next(4), [failed, trouble, failed, 'backup|complete|src|4|']);
  }

  await writeFile(`${hook}.broken~`, '');
  t.like(await volume.attemptVarve('backup repo src -q'), {
    status: 0,
    stderr: `varve: the hook ${hook} has failed: it exited 7: no network\n`,
  });
  t.is((await volume.attemptVarve('hooks --test')).status, 1);
  await volume.refusal('backup repo gone --dataset src');
  await rm(`${hook}.broken~`);
  await volume.refusal('backup repo gone --dataset src');
  t.regex(await volume.varve('hooks --test'), /note +has run/);
  t.deepEqual(await next(3), [failed, trouble, 'trouble|test|||']);
  t.like((await volume.call('status')).problems, [{ kind: 'failed' }]);
});
