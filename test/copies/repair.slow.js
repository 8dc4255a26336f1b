import { readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { splitContainer } from '../../dist/container/container.js';
import { parseFrame } from '../../dist/container/frame.js';
import { ignore } from '../../dist/util/async.js';
import { KIB, MIB, propertyOptions, seededBytes, seededRandom } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { varve } from '../support/run.js';
import { test } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';
import { editBytes, listed, repositoryBeside, writeSeeded } from './support.js';

const files = Array.from({ length: 12 }, (_, number) => `f${number % 3}/${number}`);
const zeroed = (start, length) => (bytes) => bytes.fill(0, start, Math.min(bytes.length, start + length));

/** Two snapshots with deltas, parts of runs and a long recipe, and a copy of both. */
async function copiedVolume(t, init = []) {
  const volume = await Volume.create(t, { init: ['--container-size', '256KiB', ...init] });
  await writeSeeded(volume.path('d'), files);
  await writeSeeded(volume.path('d'), ['long'], MIB);
  const first = await volume.commit('d', { label: 'first' });
  await editBytes(volume.path('d', files[1]), (bytes) => bytes.map((byte, offset) => (offset % 5000 ? byte : 0)));
  await volume.sh('printf edit | dd of=mnt/d/long bs=1 seek=500000 conv=notrunc status=none');
  const second = await volume.commit('d');
  await volume.call('pin', ['d/first']);
  const copy = await repositoryBeside(volume, 'copy', { password: 'other' });
  await volume.call('copyTo', copy.path, { password: 'other' });
  const describe = () => Promise.all([first.path, second.path, volume.path('d')].map(describeTree));
  const repair = () => volume.call('verify', { repair: true, from: copy.path, password: 'other' });
  return { volume, copy, describe, repair, wanted: await describe() };
}

async function containersOf(volume, kind) {
  const found = [];
  for (const path of await filesUnder(join(volume.repo, 'store/containers'))) {
    const container = Number.parseInt(basename(path), 16);
    const [frame] = splitContainer(container, await readFile(path)).frames;
    if (parseFrame(frame, { container, number: 0 }).kind === kind) found.push(path);
  }
  return found;
}

test('a bad sector in every container and record costs nothing, and a scrub writes the repairs back', async (t) => {
  const { volume, describe, wanted } = await copiedVolume(t);
  await volume.varve('retention mnt --keep-last 5');
  await volume.umount();
  const store = join(volume.repo, 'store');
  const paths = (await filesUnder(store)).filter((path) => /store\/(containers|snapshots|retention)/.test(path));
  const before = await Promise.all(paths.map((path) => readFile(path)));
  for (const [number, path] of paths.entries())
    await editBytes(path, zeroed(4 * KIB * ((7 * number) % Math.ceil(before[number].length / 4 / KIB)), 4 * KIB));
  await volume.mount();
  t.deepEqual(await describe(), wanted);
  t.like(await volume.call('retention'), [{ rule: { last: 5 } }]);
  t.like(await volume.call('verify'), { ok: false, damagedPathCount: 0, damagedFrames: [] });
  await volume.remount('--scrub-interval', '1s');
  await volume.skipUntil('the scrub', async () => /scrub finished/.test(await varve('log', volume.mnt)));
  t.deepEqual(await Promise.all(paths.map((path) => readFile(path))), before);
});

test('a repository gains repair data, and damage to that is found and mended too', async (t) => {
  const { volume } = await copiedVolume(t, ['--no-repair-data']);
  t.like(await volume.stats(), { parityBytes: 0 });
  await volume.varve('verify mnt --repair --add-repair-data');
  await volume.sh('echo more >mnt/d/more; varve commit mnt/d');
  const [containers, repairs] = await Promise.all(
    ['containers', 'repair/containers'].map((folder) => filesUnder(join(volume.repo, 'store', folder))),
  );
  t.deepEqual(
    repairs.map((path) => basename(path)),
    containers.map((path) => basename(path)),
  );
  await editBytes(containers[0], zeroed(0, 4 * KIB));
  await editBytes(repairs[1], zeroed(0, 4 * KIB));
  t.like(await volume.call('verify', { repair: true }), { ok: true, repairCount: 2 });
  t.like(await volume.call('verify', { repair: true }), { ok: true, repairCount: 0 });
});

test('all lost data comes back into its places, for the live folder too', async (t) => {
  const { volume, describe, repair, wanted } = await copiedVolume(t);
  await volume.umount();
  const records = await volume.sh('cat repo/store/snapshots/*');
  for (const [number, path] of (await containersOf(volume, 'data')).entries())
    await (number % 2 ? rm(path) : editBytes(path, zeroed(100, 50 * KIB)));
  t.like(await repair(), { ok: true, problems: [], damagedPaths: [] });
  t.is(await volume.sh('cat repo/store/snapshots/*'), records);
  await volume.mount();
  t.deepEqual(await describe(), wanted);
  t.like(await volume.stats(), { damagedContainers: 0 });
});

for (const harm of ['lost', 'spoilt']) {
  test(`a snapshot with ${harm} folders is copied back in its place, and the next is whole`, async (t) => {
    const { volume, describe, repair, wanted } = await copiedVolume(t);
    const before = await listed(await volume.repository());
    const [trees] = await containersOf(volume, 'tree');
    await rm(trees.replace('store/', 'store/repair/'));
    await (harm === 'lost' ? rm(trees) : editBytes(trees, zeroed(100, 10)));
    await volume.remount();
    t.like(await repair(), { ok: true, damagedPathCount: 0 });
    t.deepEqual(await listed(await volume.repository()), before);
    t.deepEqual(await describe(), wanted);
    await volume.sh('echo more >mnt/d/more');
    t.like(await volume.commit('d'), { outcome: 'complete' });
    await volume.call('gc');
    await volume.remount();
    t.like(await volume.call('verify'), { ok: true, snapshots: 3 });
  });
}

test('what the copy lacks stays damaged, and no later backup passes for good with it', async (t) => {
  const { volume, repair } = await copiedVolume(t, ['--no-repair-data']);
  await writeFile(volume.path('d/f0/new'), seededBytes('new', 50 * KIB));
  await volume.commit('d');
  await editBytes((await containersOf(volume, 'data')).at(-1), zeroed(9000, 10));
  t.like(await repair(), { ok: false, damagedPathCount: 1 });
  await volume.sh('echo more >mnt/d/more');
  t.like(await volume.commit('d'), { outcome: 'errors' });
});

test('a lost container that only a live folder still needs is not vouched for after a clean verify', async (t) => {
  const { volume } = await copiedVolume(t);
  await writeFile(volume.path('d/f0/new'), seededBytes('new', 50 * KIB));
  const { snapshot } = await volume.commit('d');
  await rm((await containersOf(volume, 'data')).at(-1));
  t.like(await volume.call('verify'), { ok: false });
  await volume.call('forget', { names: [`d/${snapshot}`] });
  t.like(await volume.call('verify'), { ok: true });
  await volume.sh('echo more >mnt/d/more');
  await t.throwsAsync(volume.commit('d'), { message: /is missing from the store/ });
});

test('after any mix of lost, emptied and cut containers, a repair heals the snapshots and the next backup', async (t) => {
  const { seed, numRuns } = propertyOptions(6);
  t.timeout(numRuns * 60_000);
  for (let run = 0; run < numRuns; run++) {
    const random = seededRandom(`${seed} ${run}`);
    const volume = new Volume(await scratchFolder(t), []);
    const home = await repositoryBeside(volume, 'repo', { containerBytes: 512 * KIB });
    const [copy, source] = [await repositoryBeside(volume, 'copy'), join(volume.work, 'src')];
    await writeSeeded(source, files);
    await home.backup(source);
    await editBytes(join(source, files[1]), (bytes) => bytes.map((byte, offset) => (offset % 5000 ? byte : 0)));
    await home.backup(source);
    await home.copyTo(copy.path);
    // Without the newest, the store would pass for an older one.
    for (const path of (await filesUnder(join(home.path, 'store/containers'))).slice(0, -1)) {
      const harms = [
        ignore,
        rm,
        (own) => truncate(own),
        (own) => editBytes(own, (bytes) => bytes.subarray(0, bytes.length >> 1)),
      ];
      await harms[Math.floor(4 * random())](path);
    }
    t.like(await home.verify({ repair: true, from: copy.path }), { ok: true }, `run ${run}`);
    await writeSeeded(source, ['more']);
    t.like(await home.backup(source), { outcome: 'complete' });
    await home.restore('src/latest', join(volume.work, 'out'));
    t.deepEqual(await describeTree(join(volume.work, 'out')), await describeTree(source));
  }
});

test('frames that only a live folder needs count as damaged too', async (t) => {
  const volume = await Volume.create(t, { init: ['--no-repair-data'] });
  await writeSeeded(volume.path('d'), ['a', 'z'], MIB);
  const { snapshot } = await volume.commit('d');
  await volume.sh('mkdir mnt/e; cp mnt/d/a mnt/e; varve commit mnt/e');
  await volume.varve(`forget mnt d/${snapshot}`);
  await truncate((await volume.containers())[0].path, 1200 * KIB);
  await volume.remount();
  await volume.call('verify');
  t.like(await volume.commit('d'), { outcome: 'errors', damagedFiles: 1 });
});

test('an array that has lost more than its parity is repaired from a copy, and is under parity again', async (t) => {
  const volume = new Volume(await scratchFolder(t), []);
  await writeSeeded(join(volume.work, 'src'), files);
  await volume.sh(`varve init repo --disk a --disk b --disk c --container-size 256KiB; varve backup repo src
    varve init copy; varve copy repo copy; rm {a,b,c}/store/containers/*/*00000[01] 2>/dev/null || true`);
  t.like(await volume.attemptVarve('verify repo'), { status: 3 });
  await volume.sh(
    'varve verify repo --repair --from copy; rm -r a/*; varve restore repo src/latest out; diff -r src out',
  );
});
