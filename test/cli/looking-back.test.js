import { writeFileSync } from 'node:fs';
import { mkdir, readdir, readFile, readlink, writeFile } from 'node:fs/promises';
import fc from 'fast-check';
import { diff } from '../../dist/query/diff.js';
import { newReaders } from '../../dist/read/readers.js';
import { OpenStore } from '../../dist/repository/open-store.js';
import { nameFromText, nameToText } from '../../dist/util/raw-name.js';
import { KIB, MIB, propertyOptions, seededBytes } from '../support/data.js';
import { attemptVarve, varve, varveJson } from '../support/run.js';
import { surroundings } from '../support/surroundings.js';
import { slowTest, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

async function threeSnapshots(t, options) {
  const volume = await Volume.create(t, options);
  await volume.sh(`
    mkdir -p mnt/d/{same,gone,sub}; cd mnt/d
    echo one >note; echo kept >same/Note.TXT; echo x >gone/f; echo y >sub/mode; ln -s a link; echo z >turns
    echo odd >$'caf\\xe9\\n'; truncate -s 1T sparse`);
  const first = await varveJson('commit', volume.path('d'), '--label', 'first');
  await volume.sh(`
    cd mnt/d; echo two >note; rm -r gone turns; mkdir turns; touch turns/f; chmod 600 sub/mode; ln -sf b link
    echo kept >same/Note.TXT; echo end >>sparse`);
  const second = await volume.commit('d');
  await volume.sh('echo one >mnt/d/note; fallocate -p -o 1T -l 4 mnt/d/sparse');
  return { volume, first, second, third: await volume.commit('d') };
}

test('diff names what has changed, and history each distinct version', async (t) => {
  const { volume, first, second, third } = await threeSnapshots(t, { mount: ['--snapshot-dir', '.old'] });
  const changes = ['M link', 'M note', 'M sparse', '- turns', '- gone/', '- gone/f', '+ turns/', '+ turns/f'];
  t.deepEqual((await varve('diff', volume.mnt, 'd/first', `d/${second.snapshot}`)).split('\n'), changes);
  t.regex(await varve('diff', volume.mnt, 'd/first', 'd/latest', '--metadata'), /^U sub\/mode$/m);
  t.deepEqual(await varveJson('diff', volume.mnt, `d/${second.snapshot}`, 'd/latest'), [
    { path: 'note', change: 'modified', type: 'file' },
    { path: 'sparse', change: 'modified', type: 'file' },
  ]);
  t.deepEqual(await varveJson('diff', volume.mnt, 'd/latest', 'd/latest/'), []);

  const versions = await varveJson('history', volume.mnt, 'd/note');
  t.like(versions, [
    { firstSnapshot: first.snapshot, snapshot: third.snapshot, snapshotCount: 2 },
    { firstSnapshot: second.snapshot, snapshotCount: 1 },
  ]);
  t.deepEqual(await Promise.all(versions.map(({ source }) => readFile(source, 'utf8'))), ['one\n', 'two\n']);
  t.regex((await attemptVarve('history', volume.mnt, 'd/sub')).stderr, /is a folder/);
  t.regex((await attemptVarve('history', volume.mnt, 'd/never')).stderr, /no snapshot of "d" has/);
  await volume.umount();
  t.like(await varveJson('history', volume.repo, 'd/gone/f'), [{ source: `d/${first.snapshot}/gone/f` }]);
});

test('find goes by name or by path, and odd names are escaped for people and exact for programs', async (t) => {
  const { volume, first } = await threeSnapshots(t);
  const paths = async (...args) => (await varveJson('find', volume.mnt, ...args)).map(({ path }) => path);
  t.deepEqual(await paths('f'), ['gone/f', 'turns/f', 'turns/f']);
  t.deepEqual(await paths('g*/*'), ['gone/f']);
  t.deepEqual(await paths('*.txt'), []);
  t.deepEqual(await paths('**/*.txt', '-i', '--dataset', 'd'), Array(3).fill('same/Note.TXT'));
  t.deepEqual(await paths('caf*'), Array(3).fill('caf\udce9\n'));
  t.true(
    (await varve('find', volume.mnt, 'caf*')).startsWith(`${volume.mnt}/snapshots/d/${first.snapshot}/caf\\xe9\\x0a\n`),
  );
  t.is(await volume.sh(`varve restore mnt $'d/first/caf\\xe9\\n' out >/dev/null; cat out`), 'odd');
  t.regex(await volume.complaint(`varve restore mnt d/first $'caf\\xe9'`), /<dest> is not UTF-8/);
  t.is(await volume.sh(`mkdir mnt/$'\\xff'; varve commit mnt/$'\\xff' --json | cut -c 1-19`), '{"dataset":"\\udcff"');
});

test('any bytes come back from text', (t) => {
  const byte = fc.constantFrom(
    0x41,
    0x80,
    0x90,
    0xa0,
    0xb2,
    0xbb,
    0xbf,
    0xc0,
    0xc3,
    0xe0,
    0xed,
    0xef,
    0xf0,
    0xf4,
    0xff,
  );
  const property = fc.property(fc.array(byte), (bytes) => {
    const name = String.fromCharCode(...bytes);
    t.is(nameFromText(JSON.parse(JSON.stringify(nameToText(name)))), name);
  });
  fc.assert(property, propertyOptions(2000));
  t.is(nameToText(nameFromText('ä€𐂀')), 'ä€𐂀');
});

slowTest(
  'a file that a commit has only rewritten is unchanged, and diff reads in proportion to the change',
  async (t) => {
    const volume = await Volume.create(t, { init: ['--container-size', '256KiB'] });
    await volume.sh('mkdir -p mnt/d/many; cd mnt/d/many; seq 9000 | xargs touch');
    for (let name = 0; name < 20; name++) writeFileSync(volume.path(`d/${name}`), seededBytes(name, 30 * KIB));
    await varve('commit', volume.path('d'), '--label', 'before');
    await volume.sh('cd mnt/d; rm {1..19}; echo changed >many/4321');
    t.true((await volume.commit('d')).rewrittenBytes > 0);
    const changes = await varveJson('diff', volume.mnt, 'd/before', 'd/latest');
    t.deepEqual(
      changes.filter(({ change }) => change !== 'removed').map(({ path }) => path),
      ['many/4321'],
    );

    const store = await OpenStore.open(volume.repo, surroundings(), { lock: 'none' });
    t.teardown(() => store.close());
    const readers = newReaders(store.parts.store, store.parts.config);
    let pageCount = 0;
    const { directories } = readers.trees;
    const page = directories.page.bind(directories);
    directories.page = (run) => (pageCount++, page(run));
    for await (const change of diff(
      readers,
      ...store.parts.catalog.histories.all().map(({ record }) => record.root.body),
    ))
      t.truthy(change);
    t.true(pageCount < 20, `${pageCount} of over 200 pages`);
  },
);

test('a label is a symlink beside its snapshot, and moves to the newest that has it', async (t) => {
  const { volume, first, third } = await threeSnapshots(t);
  t.is(await readlink(volume.path('snapshots/d/first')), first.snapshot);
  t.regex(
    await varve('snapshots', volume.mnt),
    /WHEN +WHY +OUTCOME +FILES[^]* ago +manual +complete +8 +1 TiB .* first\n/,
  );
  const again = await varveJson('commit', volume.path('d'), '--label', 'first');
  t.is(await readlink(volume.path('snapshots/d/first')), again.snapshot);
  t.is((await readdir(volume.path('snapshots/d'))).length, 6);
  for (const label of ['latest', 'a/b', '..', third.snapshot])
    t.is((await attemptVarve('commit', volume.path('d'), '--label', label)).status, 2);
});

test('stats explains the room, and gives Prometheus the age of each backup', async (t) => {
  const volume = await Volume.create(t);
  await mkdir(volume.path('d "1"'));
  const text = Buffer.from(seededBytes('text', MIB).toString('hex'));
  for (const name of ['f', 'g']) writeFileSync(volume.path('d "1"', name), text);
  await volume.commit('d "1"');
  await writeFile(
    volume.path('d "1"/f'),
    text.map((byte, offset) => (offset % 5000 === 0 ? 0x78 : byte)),
  );
  await volume.commit('d "1"');

  const stats = await volume.stats();
  const mibOf = (field) => Math.round(stats[field] / MIB);
  t.deepEqual(
    ['logicalBytes', 'dedupSavedBytes', 'deltaSavedBytes', 'compressionSavedBytes', 'liveBytes'].map(mibOf),
    [8, 4, 2, 1, 1],
  );
  t.like(stats.byDataset, [{ dataset: 'd "1"', snapshots: 2 }]);
  t.true(stats.byDataset[0].utilisation > 0.9);
  t.regex(await varve('stats', volume.mnt), /saved by deltas +2 MiB[^]*containers, \d+% used/);
  const metrics = await varve('stats', volume.mnt, '--prometheus');
  t.regex(metrics, /^varve_last_backup_age_seconds\{repository="[^"]+",dataset="d \\"1\\""\} \d+$/m);
  for (const line of metrics.split('\n')) t.regex(line, /^# (HELP|TYPE) varve_\w+ .+|^varve_\w+\{.+\} [\d.]+$/);
});

test('find and history match both Unicode forms, and give the path as it is stored', async (t) => {
  const volume = await Volume.create(t);
  const [composed, decomposed] = ['NFC', 'NFD'].map((form) => 'café/résumé'.normalize(form));
  for (const [text, path] of [composed, decomposed].entries()) {
    await volume.sh(`rm -rf mnt/d; mkdir -p "mnt/d/$(dirname "$P")"; echo ${text} >"mnt/d/$P"`, { P: path });
    await volume.commit('d');
  }
  const pathsOf = async (...args) => (await varveJson(...args)).map(({ path }) => path);
  for (const path of [composed, decomposed]) {
    t.deepEqual(await pathsOf('find', volume.mnt, path), [composed, decomposed]);
    t.deepEqual(await pathsOf('history', volume.mnt, `d/${path}`), [composed, decomposed]);
  }
  t.deepEqual(await pathsOf('find', volume.mnt, 'r?sum?'), [composed, decomposed]);
});
