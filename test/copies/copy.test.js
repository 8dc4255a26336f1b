import { mkdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { cutOffCp, quickVolume } from '../support/accidents.js';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { KIB, MIB } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { varve, waitFor } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { filesUnder, Volume } from '../support/volume.js';
import { editBytes, listed, repositoryBeside, statusesOf, writeSeeded } from './support.js';

const numbered = (folder, count) => Array.from({ length: count }, (_, number) => `${folder}/${folder}${number}`);

/** Each snapshot has a file of its own. */
async function volumeWith(t, count, { fileBytes, ...options } = {}) {
  const volume = await Volume.create(t, options);
  const names = [];
  for (const path of numbered('d', count)) {
    await rm(volume.path('d'), { recursive: true, force: true });
    await writeSeeded(volume.mnt, [path], fileBytes);
    names.push(`d/${(await volume.commit('d')).snapshot}`);
  }
  return { volume, names, from: await volume.repository() };
}

test('a copy keeps everything under another key, and what it has forgotten is sent again only by name', async (t) => {
  const volume = await Volume.create(t);
  const [from, to] = [await volume.repository(), await repositoryBeside(volume, 'to', { password: 'other' })];
  await volume.sh(AWKWARD_TREE);
  const { snapshot } = await from.backup(join(volume.work, 'src'), { label: 'first' });
  await volume.sh('printf edit | dd of=mnt/src/long bs=1 seek=1000000 conv=notrunc status=none');
  await volume.commit('src');
  await from.pin(['src/latest']);
  const copy = (options) => from.copyTo(to.path, { password: 'other', ...options });

  t.is(statusesOf(await copy()), 'copied copied');
  t.deepEqual(await listed(to), await listed(from));
  await to.restore('src/latest', join(volume.work, 'out'));
  t.deepEqual(await describeTree(join(volume.work, 'out')), await describeTree(volume.path('snapshots/src/latest')));
  await to.forget({ names: [`src/${snapshot}`] });
  t.is(statusesOf(await copy()), 'forgotten present');
  t.is(statusesOf(await copy({ names: ['src/first'] })), 'copied');
  t.deepEqual(await listed(to), await listed(from));
  t.like(await to.verify(), { ok: true });
  t.like((await from.stats()).copies, [{ path: to.path, snapshotsBehind: 0, automatic: false }]);
});

slowTest('a daily copy reads only new data, also after a move, and a delta stays one', async (t) => {
  const volume = await Volume.create(t, { init: ['--rewrite', 'none', '--container-size', '256KiB'] });
  const [from, to] = [await volume.repository(), await repositoryBeside(volume, 'to', { password: 'x' })];
  await writeSeeded(volume.path('d'), [...numbered('still', 10), ...numbered('moved', 10), 'edited']);
  await volume.commit('d');
  await from.copyTo(to.path, { password: 'x' });

  await rename(volume.path('d/moved'), volume.path('d/there'));
  await editBytes(volume.path('d/edited'), (bytes) => bytes.map((byte, offset) => (offset % 5000 ? byte : 0)));
  const { path } = await volume.commit('d');
  // But for the edited file's, which has the bases, the old data cannot be read.
  const containers = await filesUnder(join(volume.repo, 'store/containers'));
  const sizes = await Promise.all(containers.map((own) => stat(own)));
  const hidden = containers.filter((_, position) => sizes[position].size > 200 * KIB).slice(0, -1);
  t.true(hidden.length > 4);
  const wanted = await describeTree(path);
  await mkdir(join(volume.work, 'hidden'));
  for (const [position, own] of hidden.entries()) await rename(own, join(volume.work, `hidden/${position}`));
  const { snapshots } = await from.copyTo(to.path, { password: 'x' });
  t.like(snapshots, [{ status: 'present' }, { status: 'copied' }]);
  t.true(snapshots[1].newBytes < 30 * KIB, `${snapshots[1].newBytes}`);
  await to.restore('d/latest', join(volume.work, 'out'));
  t.deepEqual(await describeTree(join(volume.work, 'out')), wanted);
});

slowTest('a copy into a mounted volume outlives a kill, a forget in its source, and a gc of its own', async (t) => {
  const { volume, names, from } = await volumeWith(t, 3, { fileBytes: 3 * MIB, init: ['--container-size', '256KiB'] });
  const other = await Volume.create(t, { init: ['--container-size', '256KiB', '--dedup-scope', 'dataset'] });
  const containerCount = async () => (await other.containers().catch(() => [])).length;
  const killed = volume.start(t, 'varve copy mnt "$to" --limit 1MiB', { to: other.mnt });
  await waitFor('a container', async () => (await containerCount()) > 2);
  await killed.signal('KILL');
  t.deepEqual(await other.snapshots(), []);
  await other.call('gc');
  await other.call('verify');

  const before = await containerCount();
  const copying = from.copyTo(other.mnt, { bytesPerSecond: 2 * MIB });
  await waitFor('a container', async () => (await containerCount()) > before);
  await from.forget({ names: names.slice(0, 2) });
  await Promise.all([from.gc(), other.call('gc')]);
  t.is(statusesOf(await copying), 'copied vanished copied');
  t.like(await other.call('verify'), { ok: true, snapshots: 2 });
  t.deepEqual(
    await describeTree(other.path('snapshots/d/latest')),
    await describeTree(volume.path('snapshots/d/latest')),
  );
});

slowTest('an unmount of either side stops a copy, which then goes on', async (t) => {
  const { volume, from } = await volumeWith(t, 1, { fileBytes: 4 * MIB, init: ['--container-size', '256KiB'] });
  const other = await Volume.create(t, { init: ['--container-size', '256KiB'] });
  const copying = t.throwsAsync(from.copyTo(other.repo, { bytesPerSecond: MIB }), { message: /unmounted|stopped/ });
  await waitFor('a container', async () => (await other.containers().catch(() => [])).length > 3);
  await other.umount();
  await copying;
  await volume.umount();
  const [{ newBytes }] = (await from.copyTo(other.repo)).snapshots;
  t.true(newBytes > 0 && newBytes < 3.5 * MIB, `${newBytes}`);
  t.like(await other.call('verify'), { ok: true, snapshots: 1 });
});

slowTest('a damaged snapshot is not copied, the others are, and the exit is 3', async (t) => {
  const { volume, names } = await volumeWith(t, 3, { init: ['--no-repair-data'] });
  const to = await repositoryBeside(volume, 'to');
  const data = (await volume.containers()).slice(0, 3).map(({ path }) => path);
  await editBytes(data.sort()[1], (bytes) => bytes.fill(0, 9000, 9010));
  const { status, stderr } = await volume.attemptVarve('copy mnt to');
  t.is(status, 3);
  t.true(stderr.includes(`${names[1]} is not copied: containers/`), stderr);
  t.like(await to.verify(), { ok: true, snapshots: 2 });
  t.like((await volume.stats()).copies, [{ snapshotsBehind: 1, failure: `${names[1]} is damaged` }]);
});

slowTest(
  'the order of commits, outcomes and pins carry through a third repository, and nothing comes twice',
  async (t) => {
    const volume = await quickVolume(t);
    const from = await volume.repository();
    const [second, third] = [await repositoryBeside(volume, 'second'), await repositoryBeside(volume, 'third')];
    await volume.skip(86_400_000);
    await volume.sh('mkdir mnt/d; echo ahead >mnt/d/f; varve commit mnt/d');
    await volume.skip(-86_400_000);
    await volume.remount();
    await volume.sh(
      'echo right >mnt/d/f; varve commit mnt/d; mkdir s; echo old >s/f; varve backup mnt s --dataset d --time 2020-01-01',
    );
    t.like(await volume.snapshotAfter(cutOffCp('d')), { outcome: 'interrupted' });
    await from.copyTo(second.path);
    await from.pin(['d/2020']);
    await from.copyTo(second.path);
    await second.copyTo(third.path);
    t.deepEqual(await listed(third), await listed(from));
    t.regex(statusesOf(await from.copyTo(third.path)), /^(present ?){4,}$/);
    t.regex(statusesOf(await third.copyTo(from.path)), /^(present ?){4,}$/);
    t.regex(await volume.refusal('copy mnt repo'), /the same repository/);
  },
);

slowTest("the copy's own rule thins it, and a history from elsewhere joins it only by name", async (t) => {
  const { volume, from } = await volumeWith(t, 4, { fileBytes: KIB });
  const to = await repositoryBeside(volume, 'to');
  await to.setRetention({ rule: { last: 2 } });
  t.like(await from.copyTo(to.path), { forgottenByRule: 2 });
  t.deepEqual(await listed(to), (await listed(from)).slice(2));
  t.is(statusesOf(await from.copyTo(to.path)), 'forgotten forgotten present present');
  await volume.sh('varve init other; mkdir d; echo other >d/f; varve backup other d');
  t.regex(await volume.refusal('copy other to'), /a history of that name from elsewhere/);
  t.deepEqual(await listed(to), (await listed(from)).slice(2));
  t.regex((await volume.attemptVarve('copy other to d/latest')).stderr, /had other snapshots of "d"/);
});

slowTest('an automatic copy follows each good backup, says when it is behind, and catches up', async (t) => {
  const { volume, from } = await volumeWith(t, 1);
  const to = await repositoryBeside(volume, 'to', { password: 'other' });
  const automatic = 'varve copy mnt to --automatic';
  t.regex(
    await volume.complaint('varve copy mnt to', { VARVE_OTHER_PASSWORD: 'wrong' }),
    /is wrong.*VARVE_OTHER_PASSWORD/,
  );
  t.regex(await volume.complaint(automatic, { VARVE_OTHER_PASSWORD: 'other' }), /VARVE_OTHER_PASSWORD_FILE/);
  await volume.sh(`echo other >password; ${automatic}`, { VARVE_OTHER_PASSWORD_FILE: 'password' });
  const backUp = (text) => volume.sh(`echo ${text} >mnt/d/f; varve commit mnt/d`);
  const copyIs = async (isWanted) => isWanted((await from.stats()).copies[0]);
  await backUp('two');
  await waitFor('the copy', () => copyIs(({ snapshotsBehind }) => snapshotsBehind === 0));

  await rename(to.path, `${to.path}.away`);
  await backUp('three');
  await waitFor('the failure', () => copyIs(({ failure }) => failure));
  t.regex(await varve('stats', volume.mnt), /\/to +yes .* 1 snapshot, from .* does not exist/);
  t.regex(await varve('stats', volume.mnt, '--prometheus'), /varve_copy_snapshots_behind\S* 1\n/);
  await rename(`${to.path}.away`, to.path);
  await volume.skip(5 * 60_000);
  await waitFor('the copy', () => copyIs(({ snapshotsBehind, failure }) => snapshotsBehind === 0 && !failure));

  await volume.umount();
  await volume.sh('mkdir e; echo four >e/f; varve backup repo e');
  t.deepEqual(await listed(to), await listed(from));
  await volume.sh('varve copy repo to --off; echo five >e/f; varve backup repo e');
  t.deepEqual([(await from.stats()).copies, (await to.snapshots()).length], [[], 4]);
});

slowTest('what a copy has lost is not built on, not taken for forgotten, and not passed over in silence', async (t) => {
  const volume = await Volume.create(t);
  const [from, to] = [await volume.repository(), await repositoryBeside(volume, 'to')];
  await writeSeeded(volume.path('d'), numbered('still', 9));
  await volume.commit('d');
  await from.copyTo(to.path);
  // Without the container that it stored last, a store passes for an older copy and is refused.
  await volume.sh('mkdir later; echo text >later/f; varve backup to later');
  await volume.sh('cd to/store/containers/000; rm "$(ls | head -1)"; : >"$(ls | head -1)"; cd -; echo new >mnt/d/new');
  const { path } = await volume.commit('d');
  t.like(await volume.attemptVarve('copy mnt to'), { status: 3 });
  t.like((await from.stats()).copies, [{ failure: 'the copy is damaged' }]);
  await to.restore('d/latest', join(volume.work, 'out'));
  t.deepEqual(await describeTree(join(volume.work, 'out')), await describeTree(path));
  await volume.varve('verify to --repair --from mnt', 'copy mnt to');

  await volume.sh('rm -r to/store/snapshots/* to/index');
  t.is(statusesOf(await from.copyTo(to.path)), 'copied copied');
});

slowTest('automatic copies add up their datasets, follow a rename, and stay with their path', async (t) => {
  const { volume, from } = await volumeWith(t, 1);
  const to = await repositoryBeside(volume, 'to');
  await volume.sh(`for name in e left; do mkdir mnt/$name; varve commit mnt/$name; done
    for name in d e; do varve copy mnt to --automatic --dataset $name; done; cp -a to clone; varve copy mnt clone
    mv mnt/e mnt/moved; for name in left d moved; do varve commit mnt/$name; done`);
  const isUpToDate = ({ automatic, snapshotsBehind }) => automatic && snapshotsBehind === 0;
  await waitFor('the copy', async () => (await from.stats()).copies.some(isUpToDate));
  t.is((await to.snapshots()).map(({ dataset }) => dataset).join(), 'd,d,e,moved');
});

slowTest('a copy that fails early lets go of the other repository, and one pipe gives both passwords', async (t) => {
  const volume = await Volume.create(t);
  const [from, to] = await Promise.all(['from', 'to'].map((name) => repositoryBeside(volume, name, { password: 'x' })));
  await volume.sh('mkdir d; echo text >d/f');
  await from.backup(join(volume.work, 'd'));
  await t.throwsAsync(from.copyTo(to.path, { password: 'x', names: ['d/none'] }), { code: 'NOT_FOUND' });
  await t.throwsAsync(from.copyTo(to.path, { password: 'y' }), { code: 'WRONG_PASSWORD' });
  t.regex(await volume.sh('VARVE_PASSWORD_FILE=<(echo x) varve copy from to'), /Copied 1 snapshot/);
});
