import { writeFileSync } from 'node:fs';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { KIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { attemptVarve, run, varve, varveJson } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';

async function arrayVolume(t, count, parity, { init = [], mount } = {}) {
  const home = await scratchFolder(t);
  const disks = Array.from({ length: count }, (_, slot) => join(home, `disk ${slot}`));
  const flags = ['--container-size', '256KiB', '--parity', String(parity), ...diskFlags(disks), ...init];
  return { disks, volume: await Volume.create(t, { init: flags, mount }) };
}

const diskFlags = (disks) => disks.flatMap((disk) => ['--disk', disk]);

async function backUp(volume, edition) {
  await mkdir(volume.path('d'), { recursive: true });
  for (let name = 0; name < 16; name++) {
    writeFileSync(volume.path(`d/${name}`), seededBytes(name % 2 === 0 ? name : `${name} ${edition}`, 90 * KIB));
  }
  const report = await volume.commit('d');
  return { ...report, tree: await describeTree(volume.path('d')) };
}

async function wipe(disk) {
  await rm(disk, { recursive: true });
  await mkdir(disk);
}

async function flipByte(path) {
  const bytes = await readFile(path);
  bytes[bytes.length >> 1] ^= 1;
  await writeFile(path, bytes);
}

const filesOn = async (disks, folder) =>
  (await Promise.all(disks.map(filesUnder))).flat().filter((path) => path.includes(`/${folder}/`));

slowTest(
  'two of five disks die with the daemon, after a forget has compacted, and a repair fills new ones',
  async (t) => {
    const { volume, disks } = await arrayVolume(t, 5, 2);
    const first = await backUp(volume, 1);
    const second = await backUp(volume, 2);
    await volume.sh('sync mnt');
    t.true((await varveJson('forget', volume.mnt, `d/${first.snapshot}`)).freedBytes > 500 * KIB);
    await volume.kill();
    for (const disk of [disks[1], disks[3]]) await wipe(disk);
    await rm(join(volume.repo, 'index'), { recursive: true });

    await volume.mount();
    t.regex(volume.stderr, /2 of 5 disks are missing.*degraded/);
    t.deepEqual(await describeTree(second.path), second.tree);
    t.is((await attemptVarve('verify', volume.mnt)).status, 3);
    t.regex((await attemptVarve('gc', volume.mnt)).stderr, /nothing is removed/);
    const third = await backUp(volume, 3);
    t.deepEqual(await readdir(disks[1]), [], 'an empty folder is not taken for a disk');

    t.like(await varveJson('verify', volume.mnt, '--repair'), { ok: true, problems: [] });
    await varve('verify', volume.mnt);
    await volume.umount();
    for (const disk of [disks[0], disks[4]]) await wipe(disk);
    await volume.mount();
    for (const { path, tree } of [second, third]) t.deepEqual(await describeTree(path), tree);
  },
);

test('rot in a container, in parity, in a record and in a label is read past, reported and repaired', async (t) => {
  const { volume, disks } = await arrayVolume(t, 4, 2);
  const { path, tree } = await backUp(volume, 1);
  await volume.umount();
  for (const folder of ['containers', 'stripes', 'snapshots']) await flipByte((await filesOn(disks, folder))[0]);
  await flipByte(join(disks[2], 'store/label'));

  await volume.mount();
  t.deepEqual(await describeTree(path), tree);
  t.regex(await varve('log', volume.mnt), /containers\/.* is damaged on/);
  await volume.umount();
  const { status, stdout } = await attemptVarve('verify', volume.repo, '--json');
  t.deepEqual([status, JSON.parse(stdout).problems.length, JSON.parse(stdout).damagedPaths], [3, 4, []]);
  t.like(await varveJson('verify', volume.repo, '--repair'), { ok: true, repairCount: 4 });
  await varve('verify', volume.repo);
});

test('attach starts over from the disks alone, in any order, and a replaced disk stays out', async (t) => {
  const { volume, disks } = await arrayVolume(t, 3, 1);
  const { path, tree } = await backUp(volume, 1);
  await volume.umount();
  await rm(volume.repo, { recursive: true });
  const spare = `${disks[0]} spare`;
  await mkdir(spare);

  await varve('attach', volume.repo, ...diskFlags([disks[2], spare, disks[1]]));
  await varve('verify', volume.repo, '--repair');
  await volume.mount();
  t.deepEqual(await describeTree(path), tree);
  t.deepEqual(await describeTree(volume.path('d')), tree);
  await volume.umount();

  t.regex((await attemptVarve('attach', volume.repo, ...diskFlags(disks))).stderr, /has been replaced/);
  t.is((await attemptVarve('verify', volume.repo, '--repair')).status, 3);
});

test('a disk that goes while mounted stops no backup, and gets what it missed when it is back', async (t) => {
  const { volume, disks } = await arrayVolume(t, 4, 1);
  const first = await backUp(volume, 1);
  await rename(disks[0], `${disks[0]} away`);
  await mkdir(disks[0]);
  const second = await backUp(volume, 2);
  t.regex(volume.stderr, /has stopped answering/);
  t.deepEqual(await readdir(disks[0]), []);
  await volume.umount();

  await rename(`${disks[0]} away`, disks[0]);
  await volume.mount();
  await varve('verify', volume.mnt);
  await volume.umount();
  await wipe(disks[1]);
  await volume.mount();
  for (const { path, tree } of [first, second]) t.deepEqual(await describeTree(path), tree);
});

test('a repair does not shut out disks that are only unmounted, if more are missing than it could make up for', async (t) => {
  const { volume, disks } = await arrayVolume(t, 5, 1);
  await backUp(volume, 1);
  await volume.umount();
  for (const disk of disks.slice(0, 2)) await rename(disk, `${disk} away`).then(() => mkdir(disk));
  t.regex((await attemptVarve('verify', volume.repo, '--repair')).stdout, /more than parity makes up for/);
  await volume.mount();
  t.regex(await volume.complaint('mkdir mnt/new'), /Read-only/);
  await volume.umount();
  for (const disk of disks.slice(0, 2)) await rename(`${disk} away`, disk);
  t.like(await varveJson('verify', volume.repo), { ok: true });
});

test('a disk that is put back from an older image brings no forgotten snapshot back', async (t) => {
  const { volume, disks } = await arrayVolume(t, 3, 1);
  const first = await backUp(volume, 1);
  await run('cp', ['-a', disks[0], `${disks[0]} image`]);
  const second = await backUp(volume, 2);
  await varve('forget', volume.mnt, `d/${first.snapshot}`);
  await volume.umount();
  await rm(disks[0], { recursive: true });
  await rename(`${disks[0]} image`, disks[0]);

  t.regex((await attemptVarve('snapshots', volume.repo)).stderr, /older image/);
  await varve('verify', volume.repo, '--repair');
  await wipe(disks[1]);
  await volume.mount();
  t.is((await volume.snapshots()).length, 1);
  t.deepEqual(await describeTree(second.path), second.tree);
});

test('after a kill, verify does not vouch for parity that it has not checked', async (t) => {
  const { volume, disks } = await arrayVolume(t, 3, 1);
  await backUp(volume, 1);
  await volume.kill();
  for (const path of await filesOn(disks, 'stripes')) await rm(path);
  t.is((await attemptVarve('verify', volume.repo)).status, 3);
  await varve('verify', volume.repo, '--repair');
  await wipe(disks[0]);
  t.deepEqual(JSON.parse((await attemptVarve('verify', volume.repo, '--json')).stdout).damagedPaths, []);
});

test('half of a mirror mounts read-only', async (t) => {
  const { volume, disks } = await arrayVolume(t, 2, 1);
  const { path, tree } = await backUp(volume, 1);
  await volume.umount();
  await wipe(disks[0]);
  await volume.mount();
  t.deepEqual(await describeTree(path), tree);
  t.regex(await volume.complaint('mkdir mnt/new'), /Read-only/);
  await varve('verify', volume.mnt, '--repair');
  await volume.remount();
  t.deepEqual(await describeTree(volume.path('d')), tree);
});

test('a container of deltas is replicated, and the others are striped', async (t) => {
  const { volume, disks } = await arrayVolume(t, 4, 1);
  const bytes = seededBytes('text', 200 * KIB);
  const repeatedNames = async () => {
    await writeFile(volume.path('f'), bytes);
    await volume.commit('_root');
    const names = (await filesOn(disks, 'containers')).map((path) => basename(path));
    return names.length - new Set(names).size;
  };
  t.is(await repeatedNames(), 0);
  for (let offset = 0; offset < bytes.length; offset += 3 * KIB) bytes[offset] ^= 1;
  t.is(await repeatedNames(), 1);
});

test('the scrub repairs rot by itself', async (t) => {
  const { volume, disks } = await arrayVolume(t, 3, 1);
  await backUp(volume, 1);
  await flipByte((await filesOn(disks, 'containers'))[0]);
  await volume.remount('--scrub-interval', '1s');
  await volume.skipUntil('the scrub', () => /scrub: .*has been repaired/.test(volume.stderr));
  t.like(await varveJson('verify', volume.mnt), { ok: true });
});

test('disks that cannot make an array are refused', async (t) => {
  const work = await scratchFolder(t);
  const [repo, first, second] = ['repo', 'first', 'second'].map((name) => join(work, name));
  await mkdir(second);
  await writeFile(join(second, 'mine'), 'kept');
  for (const [flags, status, cause] of [
    [['--parity', '1'], 2, /needs the disks/],
    [diskFlags([first]), 2, /more disks than/],
    [diskFlags([first, first]), 1, /folder of its own/],
    [diskFlags([first, second]), 1, /is not empty/],
  ]) {
    const result = await attemptVarve('init', repo, ...flags);
    t.is(result.status, status);
    t.regex(result.stderr, cause);
  }
  t.regex((await attemptVarve('attach', repo, ...diskFlags([first]))).stderr, /none of .* is a disk/);
  t.deepEqual(await filesUnder(work), [join(second, 'mine')]);
});
