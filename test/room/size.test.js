import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MIB, seededBytes } from '../support/data.js';
import { attemptVarve, waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

let lastSeed = 0;

/** Each has a MiB of its own. */
async function addSnapshots(volume, dataset, count, options) {
  await mkdir(volume.path(dataset), { recursive: true });
  const names = [];
  for (let number = 0; number < count; number++) {
    await writeFile(volume.path(dataset, 'file'), seededBytes(++lastSeed, MIB));
    names.push((await volume.commit(dataset, options)).snapshot);
  }
  return names;
}

const namesIn = async (volume, dataset) =>
  (await volume.snapshots()).filter((own) => own.dataset === dataset).map(({ snapshot }) => snapshot);

test('the oldest of all datasets go until the store fits, but never a pinned one or the newest', async (t) => {
  const volume = await Volume.create(t);
  const [old, recent] = [await addSnapshots(volume, 'old', 3), await addSnapshots(volume, 'recent', 4)];
  await volume.varve(`pin mnt old/${old[0]}`, 'forget mnt --keep-size 1G');
  t.regex(
    await volume.varve('forget mnt --keep-size 5M --dry-run'),
    /does not fit into the size\n[^]*Would forget 3 of 7/,
  );
  await volume.varve('forget mnt --keep-size 5M');
  t.deepEqual([await namesIn(volume, 'old'), await namesIn(volume, 'recent')], [[old[0], old[2]], recent.slice(2)]);
  t.true((await volume.stats()).storedBytes <= 5 * MIB);

  await volume.varve('forget mnt --keep-size 2.5M --dataset recent');
  t.is((await volume.snapshots()).length, 4);
  await volume.varve('forget mnt --keep-size 100K');
  t.deepEqual([await namesIn(volume, 'old'), await namesIn(volume, 'recent')], [[old[0], old[2]], [recent[3]]]);
  for (const size of ['500', '0', '-1G', 'lots'])
    t.is((await attemptVarve('forget', volume.mnt, '--keep-size', size)).status, 2);
});

test('a huge half copy pushes no good snapshot out', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '50ms'] });
  await volume.sh('mkdir src');
  for (let number = 0; number < 3; number++) {
    await writeFile(join(volume.work, 'src/file'), seededBytes(number, MIB));
    await volume.varve('backup mnt src');
  }
  // One process makes the folder too: a mkdir of its own would end well, and so make a snapshot.
  const cutOff = (dataset) =>
    `python3 -c "import os; os.makedirs('mnt/${dataset}', exist_ok=True); f = open('mnt/${dataset}/huge', 'wb', 0); f.write(os.urandom(6 << 20)); os.kill(os.getpid(), 9)"`;
  t.like(await volume.snapshotAfter(cutOff('src')), { outcome: 'interrupted' });
  t.regex(await volume.varve('forget mnt --keep-size 4M'), /Forgot 0 of 4/);
  t.like(await volume.snapshotAfter(cutOff('new')), { outcome: 'interrupted' });
  t.regex(await volume.varve('forget mnt --keep-size 4M'), /Forgot 0 of 5/);
});

test('a history that takes next to no room stays, although the newest snapshot alone is over the size', async (t) => {
  const volume = await Volume.create(t);
  await addSnapshots(volume, 'd', 2);
  for (const text of ['one', 'two']) await volume.sh(`echo ${text} >mnt/d/note; varve commit mnt/d`);
  t.regex(await volume.varve('forget mnt --keep-size 500K'), /^forget .*\n(keep .*\n){3}Forgot 1 of 4/);
});

test('a stored size acts after each backup, spares labels and datasets with their own rule, and sets a feature', async (t) => {
  const volume = await Volume.create(t);
  const own = await addSnapshots(volume, 'own', 2);
  const [labelled] = await addSnapshots(volume, 'd', 1, { label: 'kept' });
  await volume.varve('retention mnt --keep-last unlimited --dataset own');
  t.regex(
    await volume.varve('retention mnt --keep-daily 7 --keep-last 9 --keep-size 6M'),
    /--keep-daily 7 --keep-size 6MiB/,
  );
  t.regex(await readFile(join(volume.repo, 'store/config'), 'utf8'), /"keep-size"/);
  const later = await addSnapshots(volume, 'd', 5);
  await waitFor('the rule', async () => (await namesIn(volume, 'd')).length === 3);
  t.deepEqual([await namesIn(volume, 'own'), await namesIn(volume, 'd')], [own, [labelled, ...later.slice(3)]]);
  await volume.umount();
  t.true((await volume.stats()).storedBytes <= 6 * MIB);

  await volume.varve('retention repo --keep-size 1M');
  t.like((await volume.call('status')).problems, [{ kind: 'room' }]);
});
