import { mkdir, rm, writeFile } from 'node:fs/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const inMiB = (bytes) => Math.round((10 * bytes) / MIB) / 10;

test('du and a dry run tell what forgetting then frees, and which paths took the room', async (t) => {
  const volume = await Volume.create(t, { init: ['--rewrite', 'none'] });
  const write = (path, seed, bytes) => writeFile(volume.path(path), seededBytes(seed, bytes));
  for (const folder of ['d/mail', 'e']) await mkdir(volume.path(folder), { recursive: true });
  await write('d/kept', 'kept', 2 * MIB);
  await write('d/log', 1, MIB);
  const first = await volume.commit('d');
  await write('d/log', 2, MIB);
  await write('d/shared', 'shared', 0.5 * MIB);
  for (let number = 0; number < 100; number++) await write(`d/mail/${number}`, `mail ${number}`, 4 * KIB);
  const second = await volume.commit('d');
  await write('d/log', 3, MIB);
  await rm(volume.path('d/shared'));
  await volume.commit('d');
  await write('e/same', 'shared', 0.5 * MIB);
  await writeFile(volume.path('e/text'), 'it compresses\n'.repeat(500_000));
  await volume.commit('e');
  await write('e/same', 'live', 0.3 * MIB);
  await volume.remount();

  const { snapshots, paths, liveAloneBytes } = await volume.call('du');
  t.deepEqual(
    snapshots.map(({ addedBytes, aloneBytes }) => [addedBytes, aloneBytes].map(inMiB)),
    [
      [3, 1],
      [1.9, 1],
      [1, 0],
      [0, 0],
    ],
  );
  t.is(inMiB(liveAloneBytes), 0.3);
  t.deepEqual(
    paths.slice(0, 4).map(({ path, addedBytes, snapshots: count }) => [path, inMiB(addedBytes), count]),
    [
      ['log', 3, 3],
      ['kept', 2, 1],
      ['shared', 0.5, 1],
      ['mail', 0.4, 1],
    ],
  );
  t.regex(
    await volume.varve('du mnt --dataset d'),
    /^SNAPSHOT +SIZE +ADDED +ALONE\n(d\/.*\n){3}\n.*\n3 MiB +3 +d\/log\n/,
  );
  t.regex(await volume.refusal('du mnt --dataset nothing'), /no dataset named "nothing"/);

  await volume.umount();
  const names = `d/${first.snapshot} d/${second.snapshot}`;
  t.regex(await volume.varve(`forget repo ${names} --dry-run`), /Would forget 2 of 2, and free about 2 MiB$/);
  t.is(inMiB((await volume.call('previewRetention', { rule: { last: 1 } })).freeableBytes), 2);
  const freed = [await volume.call('forget', { names: names.split(' ') }), await volume.call('gc')];
  t.is(inMiB(freed[0].freedBytes + freed[1].freedBytes), 2);
});

test('among many versions of one size, one that comes back is known again', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d'));
  // Those with letters differ only in the middle.
  const editions = [...Array(10).keys(), 'a', 'b', 'c', 9, 'a', 0];
  for (const edition of editions) {
    const bytes = seededBytes(Number.isInteger(edition) ? edition : 'middle', 20 * KIB);
    await writeFile(volume.path('d/f'), bytes.fill(String(edition), 10 * KIB, 11 * KIB));
    await volume.commit('d');
  }
  const counts = (await volume.call('history', 'd/f')).map(({ snapshotCount }) => snapshotCount);
  t.deepEqual(counts, [2, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 1, 1]);
});

test('what was deleted is listed with its last snapshot, and a search can give each path once', async (t) => {
  const volume = await Volume.create(t);
  const names = [];
  for (const change of [
    'mkdir -p a/b old; touch a/b/one a/two old/x back',
    'rm -r a/b/one back',
    'rm -r old a/two; touch back new',
  ]) {
    await volume.sh(`mkdir -p mnt/d; cd mnt/d; ${change}`);
    names.push((await volume.commit('d')).snapshot);
  }
  t.is(await volume.varve('ls mnt d/latest --deleted'), `${names[1]}  a/two\n${names[1]}  old/\n${names[0]}  a/b/one`);
  t.is(await volume.varve(`ls mnt d/${names[1]}/a --deleted`), `${names[0]}  b/one`);
  const found = JSON.parse(await volume.varve('find mnt [bo]* --newest --json'));
  t.deepEqual(
    found.map(({ path, snapshot }) => [path, names.indexOf(snapshot)]),
    [
      ['back', 2],
      ['a/b', 2],
      ['old', 1],
      ['a/b/one', 0],
    ],
  );
});
