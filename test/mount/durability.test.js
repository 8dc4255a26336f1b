import { createReadStream, readFileSync, writeFileSync } from 'node:fs';
import { mkdir, open, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { attemptVarve, varve, varveJson, waitFor } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('what was synced survives a kill, and frequent syncs make no tiny containers', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  const contents = Array.from({ length: 40 }, (_, seed) => seededBytes(seed, 150 * KIB));
  for (const [name, bytes] of contents.entries()) writeFileSync(volume.path(`d/${name}`), bytes, { flush: true });
  await volume.kill();
  await volume.mount();
  const { path } = await volume.commit('d');
  for (const [name, bytes] of contents.entries()) t.true(bytes.equals(readFileSync(`${path}/${name}`)));
  t.true((await volume.containers()).length <= 4);
});

test('after a kill in mid-backup, rsync finishes the job', async (t) => {
  const volume = await Volume.create(t, { init: ['--container-size', '256KiB'] });
  await mkdir(join(volume.work, 'src'));
  for (let name = 0; name < 200; name++) writeFileSync(join(volume.work, `src/${name}`), seededBytes(name, name * 256));
  for (const killAt of [20, 90, 160]) {
    const copying = volume.sh('rsync -a --bwlimit=2M src mnt/').catch(() => undefined);
    await waitFor('progress', async () => (await readdir(volume.path('src')).catch(() => [])).length >= killAt);
    // A checkpoint in the middle of the copy, with more to lose after it.
    await volume.sh('sync mnt/src');
    await volume.kill();
    await copying;
    await volume.mount();
  }
  await volume.sh('rsync -a --delete src mnt/');
  t.deepEqual(await describeTree((await volume.commit('src')).path), await describeTree(join(volume.work, 'src')));
  await varve('verify', volume.mnt);
});

test('without fsync, changes are durable within seconds and are committed after the crash', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '100ms'] });
  await mkdir(volume.path('d'));
  await writeFile(volume.path('d/f'), 'unsynced');
  const saved = () => readFile(join(volume.repo, 'index/SYNCED'), 'utf8');
  const before = await saved();
  await volume.skip(2000);
  await waitFor('the checkpoint', async () => (await saved()) !== before);
  await volume.kill();
  await volume.mount();
  await waitFor('the snapshot', async () => (await volume.snapshots()).length === 1);
  t.is(await readFile(volume.path('snapshots/d/latest/f'), 'utf8'), 'unsynced');
});

test('the store alone gives back the live folders and the dedup', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  await writeFile(volume.path('d/f'), seededBytes('rebuild', 3 * MIB));
  const wanted = await describeTree((await volume.commit('d')).path);
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
  await volume.mount();
  t.deepEqual(await describeTree(volume.path('d')), wanted);
  await writeFile(volume.path('d/again'), seededBytes('rebuild', 3 * MIB));
  t.is((await volume.commit('d')).newBytes, 0);
});

for (const [how, stop] of [
  ['SIGTERM', (volume) => volume.daemon.kill('SIGTERM')],
  ['fusermount3 -u', (volume) => volume.sh('fusermount3 -u mnt')],
]) {
  test(`${how} shuts down cleanly`, async (t) => {
    const volume = await Volume.create(t, { autoCommit: true });
    await volume.sh('mkdir mnt/d; echo text >mnt/d/f');
    await stop(volume);
    t.deepEqual(await volume.exited, [0, null]);
    t.like(await varveJson('snapshots', volume.repo), [{ dataset: 'd', logicalBytes: 5 }]);
  });
}

test('SIGTERM at the very moment that the mount appears leaves none behind', async (t) => {
  const volume = await Volume.create(t);
  await volume.umount();
  const script = `
    varve mount repo mnt --foreground &
    until [[ $(</proc/mounts) == *" $PWD/mnt "* ]]; do kill -0 $!; done
    kill $!; wait $!; ls mnt`;
  t.is(await volume.sh(script), '');
});

test('without repair data, a flipped byte gives EIO for a few files, the right bytes for the rest, and exit 3', async (t) => {
  const volume = await Volume.create(t, { init: ['--no-repair-data'] });
  await mkdir(volume.path('d'));
  for (let name = 0; name < 30; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 100 * KIB));
  const { path, snapshot } = await volume.commit('d');
  const [largest] = await volume.containers();
  const bytes = await readFile(largest.path);
  bytes[bytes.length >> 1] ^= 1;
  await writeFile(largest.path, bytes);
  await volume.remount();

  const unreadable = [];
  for (let name = 0; name < 30; name++) {
    // Not readFile, which takes the short read before a bad page for the end of the file.
    const found = await buffer(createReadStream(`${path}/${name}`)).catch((error) => error.code);
    if (found === 'EIO') unreadable.push(`d/${snapshot}/${name}`);
    else t.true(seededBytes(name, 100 * KIB).equals(found), `${name}: ${found.length}`);
  }
  t.true(unreadable.length >= 1 && unreadable.length <= 7);
  t.regex(await readFile(join(volume.repo, 'varve.log'), 'utf8'), /frame \d+: checksum mismatch/);
  const { status, stdout } = await attemptVarve('verify', volume.mnt, '--json');
  t.is(status, 3);
  t.deepEqual(JSON.parse(stdout).damagedPaths.sort(), unreadable.sort());

  // The damaged chunks are stored anew when they come again.
  for (let name = 0; name < 30; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 100 * KIB));
  const healed = await volume.commit('d');
  await volume.remount();
  for (let name = 0; name < 30; name++)
    t.true(seededBytes(name, 100 * KIB).equals(readFileSync(`${healed.path}/${name}`)));
});

test('a failed background write is reported, and nothing is lost once the store is back', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; echo first >mnt/d/first');
  await volume.commit('d');
  const containers = join(volume.repo, 'store/containers');
  await rename(containers, `${containers}.away`);

  const data = seededBytes('failure', 6 * MIB);
  const file = await open(volume.path('d/f'), 'w+');
  await file.write(data).catch(() => undefined);
  // Until the store has refused a container, fsync rightly succeeds: the index takes the bytes.
  await waitFor('the failure', () => volume.stderr.includes('cannot save changes'));
  await t.throwsAsync(file.sync(), { code: 'EIO' });
  await t.throwsAsync(file.write('more'), { code: 'EIO' });
  await t.throwsAsync(file.close(), { code: 'EIO' });
  t.is((await attemptVarve('commit', volume.path('d'))).status, 1);
  t.regex((await attemptVarve('umount', volume.mnt)).stderr, /cannot be saved.*stays mounted/);

  await rename(`${containers}.away`, containers);
  const { size } = await stat(volume.path('d/f'));
  const { path } = await volume.commit('d');
  await volume.remount();
  t.true(size > 4 * MIB && data.subarray(0, size).equals(await readFile(`${path}/f`)));
});

testAsRoot('a full disk gives the writer ENOSPC, and harms no snapshot', async (t) => {
  const volume = await Volume.create(t, {
    prepare: (own) => own.sh('mkdir repo; mount -t tmpfs -o size=48m tmpfs repo'),
  });
  await volume.sh('mkdir mnt/d; echo early >mnt/d/early');
  const { path } = await volume.commit('d');
  await t.throwsAsync(writeFile(volume.path('d/big'), seededBytes('full', 60 * MIB)), { code: 'ENOSPC' });
  await volume.remount();
  t.is(await readFile(`${path}/early`, 'utf8'), 'early\n');
  const accepted = await readFile(volume.path('d/big'));
  t.true(accepted.length > 0 && accepted.equals(seededBytes('full', accepted.length)));
  await varve('verify', volume.mnt);
});
