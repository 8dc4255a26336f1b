import { mkdir, open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { encodeCheckedJson } from '../../dist/util/checksum.js';
import { attempt, attemptVarve, CLI, varve } from '../support/run.js';
import { slowTest, test, testAsRoot } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

function assertRefusal(t, { status, stdout, stderr }, cause) {
  t.regex(stderr, cause);
  t.regex(stderr, /^varve: .+; .+\n$/, 'one line, with a way out');
  t.deepEqual({ status, stdout }, { status: 1, stdout: '' });
}

slowTest('a mount that cannot work is refused in one line', async (t) => {
  const { repo, mnt, work, ...rest } = await Volume.create(t);
  const [spare, full, empty] = ['spare', 'full', 'empty'].map((name) => join(work, name));
  await varve('init', spare);
  await mkdir(empty);
  await mkdir(full);
  await writeFile(join(full, 'mine'), 'kept');

  const refusals = [
    [['mount', spare, full], /is not empty/],
    [['mount', spare, join(full, 'mine')], /is not a folder/],
    [['mount', spare, mnt], /is in use/],
    [['mount', repo, empty], /already open/],
    [['mount', join(work, 'missing'), empty], /does not exist/],
    [['mount', full, empty], /not a varve repository/],
    [['mount', join(empty, 'repo'), empty, '--create'], /inside the mount point/],
    [['init', full], /is not empty/],
    [['init', spare], /repository already/],
    [['umount', empty], /not a mounted varve volume/],
    [['commit', join(mnt, 'missing')], /no live folder named "missing"/],
    [['commit', mnt], /the whole volume/],
    [['commit', full], /not in a mounted varve volume/],
  ];
  for (const [position, [args, cause]] of refusals.entries()) {
    // In the background, a refusal takes two processes.
    const flags = args[0] === 'mount' && position > 0 ? ['--foreground'] : [];
    assertRefusal(t, await attemptVarve(...args, ...flags), cause);
  }
  t.is(await readFile(join(full, 'mine'), 'utf8'), 'kept');
  t.is(rest.daemon.exitCode, null);
});

test('a newer format and an unknown feature are refused by name', async (t) => {
  const repo = join(await scratchFolder(t), 'repo');
  await varve('init', repo);
  for (const [config, cause] of [
    [{ format: 99, features: [] }, /newer format 99/],
    [{ format: 1, features: ['time-travel'] }, /"time-travel"/],
  ]) {
    await writeFile(join(repo, 'store/config'), encodeCheckedJson(config));
    assertRefusal(t, await attemptVarve('snapshots', repo), cause);
  }
});

test('wrong usage exits 2', async (t) => {
  const usages = [['unknown'], ['mount', 'only-one'], ['init', ''], ['init', 'r', '--container-size', 'huge']];
  for (const args of usages) t.is((await attemptVarve(...args)).status, 2, args.join(' '));
});

test('a volume that is in use stays mounted', async (t) => {
  const volume = await Volume.create(t);
  const file = await open(volume.path('f'), 'w');
  assertRefusal(t, await attemptVarve('umount', volume.mnt), /is in use/);
  await file.write('still served');
  await file.close();
  await volume.umount();
});

test('paths with spaces, quotes and commas work, in the background too', async (t) => {
  const work = await scratchFolder(t);
  const [repo, mnt] = ['re po,ro', `it's "$(x)", é\\`].map((name) => join(work, name));
  await varve('mount', repo, mnt, '--create');
  await mkdir(join(mnt, 'a, b'));
  t.regex(await varve('commit', join(mnt, 'a, b/')), /^a, b\/\d{4}/);
  await varve('umount', mnt);
  t.regex(await varve('snapshots', repo), /a, b\//);
  t.regex(await readFile(join(repo, 'varve.log'), 'utf8'), /mounted on[^]*snapshot a, b[^]*unmounted/);
});

testAsRoot('a missing /dev/fuse is named', async (t) => {
  const script = 'mount -t tmpfs tmpfs /dev; exec "$@" mount repo mnt --create --foreground';
  const args = ['--mount', 'sh', '-ec', script, '-', process.execPath, CLI];
  assertRefusal(t, await attempt('unshare', args, { cwd: await scratchFolder(t) }), /\/dev\/fuse is missing/);
});
