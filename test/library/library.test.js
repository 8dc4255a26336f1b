import { mkdir, readdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as library from 'varvefs';
import { initRepository } from '../../dist/repository/init.js';
import { encryptCheaply } from '../support/cheap-key.js';
import { MIB, seededBytes } from '../support/data.js';
import { PROJECT, run, waitFor } from '../support/run.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

const { openRepository, VarveError } = library;

async function listOf(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

/** Two snapshots of `d`, the first with a label, and a change that is in neither. */
async function filledVolume(t, state, options) {
  const volume = await Volume.create(t, options);
  await mkdir(volume.path('d'));
  for (const [edition, label] of [[1, 'first'], [2]]) {
    await writeFile(volume.path('d/f'), seededBytes(edition, MIB));
    await volume.commit('d', { label });
  }
  await volume.sh('echo -n late | dd of=mnt/d/late status=none');
  if (state === 'unmounted') await volume.umount();
  return volume;
}

test('the package exports little', (t) => {
  t.deepEqual(Object.keys(library), ['VarveError', 'openRepository']);
});

for (const state of ['mounted', 'unmounted']) {
  test(`${state}: every use case works`, async (t) => {
    const volume = await filledVolume(t, state, { init: ['--dedup-scope', 'dataset'] });
    const repository = await openRepository(state === 'mounted' ? volume.mnt : volume.repo);
    t.is(repository.path, volume.repo);
    t.like(await repository.commit('d', { label: 'third' }), { files: 2, label: 'third', outcome: 'complete' });
    t.like(await listOf(repository.diff('d/first', 'd/third')), [{ path: 'f', change: 'modified' }, { path: 'late' }]);
    t.like(await repository.history('d/f'), [{ snapshotCount: 1 }, { snapshotCount: 2 }]);
    t.like(await listOf(repository.find('LA*', { ignoreCase: true })), [{ path: 'late', size: 4 }]);
    t.like(await repository.restore('d/first/f', join(volume.work, 'out')), { logicalBytes: MIB, problemCount: 0 });
    t.true(seededBytes(1, MIB).equals(await readFile(join(volume.work, 'out'))));

    t.like(await repository.pin(['d/first']), [{ pinned: true }]);
    t.like((await repository.previewRetention({ rule: { last: 1 } })).snapshots, [
      { action: 'keep' },
      { action: 'forget' },
      { action: 'keep' },
    ]);
    t.deepEqual(await repository.retention(), []);
    t.deepEqual(await repository.setRetention({ dataset: 'd', rule: { last: 5 } }), [
      { dataset: 'd', rule: { last: 5 } },
    ]);
    await repository.unpin(['d/first']);
    t.true((await repository.forget({ rule: { last: 1 } })).freedBytes > MIB);
    // None of them meets the lock of another.
    const [, popular, stats, report, snapshots] = await Promise.all(
      ['gc', 'popular', 'stats', 'verify', 'snapshots'].map((method) => repository[method]()),
    );
    t.like(
      { popular, stats, report },
      { popular: { popularChunks: 0 }, stats: { snapshots: 1 }, report: { ok: true } },
    );
    t.like(snapshots, [{ label: 'third' }]);
    t.regex((await repository.log()).join('\n'), /forgot d\/[^]*collected/);
  });

  test(`${state}: a failure has a code, and a slip costs no snapshot`, async (t) => {
    const volume = await filledVolume(t, state);
    const repository = await openRepository(volume.repo);
    await repository.pin(['d/first']);
    for (const [code, call] of [
      ['NOT_A_REPOSITORY', () => openRepository(volume.work)],
      ['INVALID', () => openRepository('')],
      ['NOT_FOUND', () => repository.commit('other')],
      ['INVALID', () => repository.commit('d', { label: 'latest' })],
      ['NOT_FOUND', () => listOf(repository.diff('d/first', 'd/1999'))],
      ['EXISTS', () => repository.restore('d/latest', volume.work)],
      ['INVALID', () => repository.restore('d/latest', '', { overwrite: true })],
      ['PINNED', () => repository.forget({ names: ['d/first'] })],
      ['INVALID', () => repository.changePassword('new')],
      ...[{}, { last: 0 }, { last: 1, dayly: 7 }, { last: '2' }, { last: 1.5 }, { last: 1, within: '7' }].flatMap(
        (rule) => [
          ['INVALID', () => repository.forget({ rule })],
          ['INVALID', () => repository.setRetention({ rule })],
        ],
      ),
      ['INVALID', () => repository.setRetention({ dataSet: 'd', rule: { last: 1 } })],
      ['INVALID', () => repository.forget({ names: 'd/latest' })],
      ['INVALID', () => repository.forget({ names: [], rule: { last: 1 } })],
      ['INVALID', () => repository.forget({ names: ['d/latest'], dryrun: true })],
      ['INVALID', () => repository.forget({ names: ['d/latest'] }, { dryRun: true })],
      ['INVALID', () => repository.forget({ names: ['d/latest'], dryRun: null })],
      ['INVALID', () => repository.forget({ rule: { last: 1, daily: undefined } })],
      ['INVALID', () => repository.forget()],
      ...[undefined, '', '/'].flatMap((dataset) => [
        ['INVALID', () => repository.forget({ rule: { last: 1 }, dataset })],
        ['INVALID', () => repository.setRetention({ rule: { last: 1 }, dataset })],
      ]),
      ['INVALID', () => repository.restore('d/latest', volume.work, { overwrite: 'false' })],
      ['INVALID', () => repository.commit('d', 'label')],
      ['INVALID', () => repository.snapshots({ signal: new AbortController() })],
      ['INVALID', async () => repository.find()],
      ['INVALID', () => openRepository(volume.repo, { pasword: 'x' })],
    ]) {
      await t.throwsAsync(call, { code, instanceOf: VarveError }, String(call));
    }
    t.is((await repository.snapshots()).length, 2);
    t.deepEqual(await repository.retention(), []);
  });

  test(`${state}: a long call shows its progress, and stops when it is aborted`, async (t) => {
    const volume = await filledVolume(t, state, { init: ['--container-size', '64KiB'] });
    const repository = await openRepository(volume.repo);
    const shown = [];
    await repository.verify({ onProgress: (done, total) => shown.push(done / total) });
    t.true(shown.length > 20 && shown.at(-1) > 0.9 && shown.every((share, step) => share >= (shown[step - 1] ?? 0)));

    const reason = new Error('enough');
    const stopping = new AbortController();
    let steps = 0;
    const onProgress = () => (steps++, stopping.abort(reason));
    await t.throwsAsync(repository.verify({ onProgress, signal: stopping.signal }), { is: reason });
    t.true(steps < shown.length, `${steps} steps`);

    const failing = () => {
      throw reason;
    };
    await t.throwsAsync(repository.restore('d/latest', join(volume.work, 'stopped'), { onProgress: failing }), {
      is: reason,
    });

    const leaving = new AbortController();
    await repository.find('*', { signal: leaving.signal })[Symbol.asyncIterator]().next();
    leaving.abort();
    await waitFor('the lock', () => repository.gc().catch(() => false));

    const { signal } = stopping;
    for (const call of [
      () => repository.gc({ signal }),
      () => repository.forget({ names: ['d/first'], signal }),
      () => repository.restore('d/latest', join(volume.work, 'out'), { signal }),
      () => listOf(repository.find('*', { signal })),
    ])
      await t.throwsAsync(call, { is: reason });
    t.false((await readdir(volume.work)).includes('out'));
    t.like(await repository.verify(), { ok: true, snapshots: 2 });
  });
}

test('a repository follows its volume through an unmount, and not its mount point to another', async (t) => {
  const volume = await filledVolume(t, 'mounted');
  const repository = await openRepository(volume.mnt);
  await volume.umount();
  volume.repo = join(volume.work, 'other');
  await volume.mount('--create');
  t.is((await repository.snapshots()).length, 2);
});

test('a commit is refused while the daemon is dead, since the last writes may be missing', async (t) => {
  const volume = await filledVolume(t, 'mounted');
  await volume.kill();
  await t.throwsAsync((await openRepository(volume.repo)).commit('d'), { code: 'DAEMON_GONE' });
});

test('unmounted, a commit neither vouches for a half-written folder nor renews an old backup', async (t) => {
  const volume = await filledVolume(t, 'mounted');
  await volume.call('setRetention', { rule: { last: 1 } });
  await volume.attempt(`sh -c 'echo half >mnt/d/f; kill -9 $$'`);
  await volume.umount();
  const repository = await volume.repository();
  const good = (await repository.snapshots()).at(-1);
  t.like(await repository.commit('d'), { outcome: 'interrupted' });
  await t.throwsAsync(repository.commit('d'), { code: 'NOT_MOUNTED' });
  t.like((await repository.stats()).byDataset[0].lastGood, { snapshot: good.snapshot });
});

test('a search passes over the snapshots that are forgotten meanwhile', async (t) => {
  const volume = await filledVolume(t, 'mounted');
  await volume.commit('d');
  const repository = await openRepository(volume.repo);
  const names = (await repository.snapshots()).map(({ snapshot }) => snapshot);
  const found = [];
  for await (const { snapshot } of repository.find('f')) {
    if (found.push(snapshot) === 1) await repository.forget({ names: [`d/${names[1]}`] });
  }
  t.deepEqual(found, [names[0], names[2]]);
});

test('two repositories can be open at once, each with its own password, warnings and log', async (t) => {
  const work = await scratchFolder(t);
  const opened = [];
  for (const name of ['one', 'two']) {
    const own = { name, asked: 0, warnings: [] };
    await initRepository(join(work, name), {}, QUIET_LOG);
    await encryptCheaply(join(work, name), name);
    const password = () => (own.asked++, name);
    own.repository = await openRepository(join(work, name), { password, onWarning: (line) => own.warnings.push(line) });
    opened.push(own);
  }
  await mkdir(join(work, 'one/index'));
  await writeFile(join(work, 'one/index/DAMAGED'), 'rotten');
  await Promise.all(opened.map(({ repository }) => repository.gc()));
  const logs = await Promise.all(opened.map(({ repository }) => repository.log()));
  t.deepEqual(
    logs.map((lines) => lines.map((line) => line.split(' ')[1])),
    [['the', 'collected:'], ['collected:']],
  );
  t.deepEqual(
    opened.map(({ asked, warnings }) => [asked, warnings.length]),
    [
      [1, 1],
      [1, 0],
    ],
  );
  await t.throwsAsync((await openRepository(join(work, 'one'))).snapshots(), { code: 'PASSWORD_NEEDED' });
  await t.throwsAsync((await openRepository(join(work, 'one'), { password: 'two' })).log(), { code: 'WRONG_PASSWORD' });
});

test('the examples in docs/library.md print what they say', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir node_modules mnt/photos notes; touch notes/a.{txt,tmp}; echo cat >mnt/photos/cat.jpg');
  await volume.commit('photos', { label: 'monday' });
  await volume.sh('echo dog >mnt/photos/dog.jpg');
  await symlink(PROJECT, join(volume.work, 'node_modules/varvefs'));

  const page = await readFile(join(PROJECT, 'docs/library.md'), 'utf8');
  const examples = [...page.matchAll(/```js\n([^]*?)```/g)].map(([, code]) => code).join('\n');

  const promised = [...examples.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => line);
  t.true(promised.length > 4);
  t.deepEqual(
    (await run(process.execPath, ['--input-type=module', '--eval', examples], { cwd: volume.work })).split('\n'),
    promised,
  );
});
