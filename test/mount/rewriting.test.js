import { rmSync, writeFileSync } from 'node:fs';
import { mkdir, open, readFile, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { varve, waitFor } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const FILE_BYTES = 32 * KIB;
const contentsOf = (number) => seededBytes(number, FILE_BYTES);
const nameOf = (number) => `d/${1000 + number}`;

/** A dataset whose first containers have lost all but every `step`th file. */
async function thinnedVolume(t, policy, { files = 400, thinned = 80, step = 8, init = [] } = {}) {
  const volume = await Volume.create(t, { init: ['--container-size', '256KiB', '--rewrite', policy, ...init] });
  await mkdir(volume.path('d'));
  for (let number = 0; number < files; number++) writeFileSync(volume.path(nameOf(number)), contentsOf(number));
  const first = await volume.commit('d');
  for (let number = 0; number < thinned; number++) if (number % step !== 0) rmSync(volume.path(nameOf(number)));
  return { volume, first };
}

async function coldReads(volume, folder) {
  await volume.remount();
  await volume.sh('tar -cC "$FOLDER" . | wc -c', { FOLDER: folder });
  return (await volume.stats()).storeReads;
}

slowTest('HAR rewrites at once what rsync would skip, and the live tree and the index follow', async (t) => {
  const { volume, first } = await thinnedVolume(t, 'har');
  const wanted = await describeTree(volume.path('d'));
  const second = await volume.commit('d');
  t.true(second.rewrittenBytes >= 9 * FILE_BYTES && second.rewrittenBytes <= 11 * FILE_BYTES);
  t.deepEqual(await describeTree(second.path), wanted);
  t.true(contentsOf(1).equals(await readFile(`${first.path}/1001`)));

  await writeFile(volume.path(nameOf(8)), contentsOf(8));
  t.like(await volume.commit('d'), { newBytes: 0, rewrittenBytes: 0 });
  const plain = await thinnedVolume(t, 'none');
  t.true(
    (await coldReads(volume, second.path)) < (await coldReads(plain.volume, (await plain.volume.commit('d')).path)),
  );
});

slowTest('a dataset is combed although its new data fills no container', async (t) => {
  const { volume } = await thinnedVolume(t, 'har', { thinned: 0, init: ['--seek-time', '1ms'] });
  for (let number = 0; number < 400; number += 3) rmSync(volume.path(nameOf(number)));
  await volume.commit('d');
  await writeFile(volume.path(nameOf(400)), contentsOf(400));
  const { rewrittenBytes } = await volume.commit('d');
  t.true(rewrittenBytes > 0 && rewrittenBytes <= 3 * FILE_BYTES, `${rewrittenBytes}`);
});

test('the sparse containers that one commit finds are inherited across a remount', async (t) => {
  const { volume } = await thinnedVolume(t, 'har-deferred');
  t.is((await volume.commit('d')).rewrittenBytes, 0);
  await volume.remount();
  t.true((await volume.commit('d')).rewrittenBytes > 0);
  t.is((await volume.commit('d')).rewrittenBytes, 0);
});

slowTest('the policy can be changed after init, mounted or not, and a damaged choice stops no backup', async (t) => {
  const { volume } = await thinnedVolume(t, 'none');
  t.is((await volume.commit('d')).rewrittenBytes, 0);
  t.is(await volume.varve('tune mnt --rewrite har'), 'Rewrite policy: har');
  await writeFile(volume.path('d/new'), 'new');
  t.true((await volume.commit('d')).rewrittenBytes > 0);
  await t.throwsAsync(volume.call('tune', { rewrite: 'fast' }), { code: 'INVALID' });

  await volume.umount();
  t.deepEqual(JSON.parse(await volume.varve('tune repo --rewrite cbr --json')), { rewrite: 'cbr' });
  await writeFile(`${volume.repo}/store/rewrite`, 'torn');
  await volume.mount();
  await writeFile(volume.path('d/new'), 'newer');
  t.is((await volume.commit('d')).outcome, 'complete');
  t.regex(volume.stderr, /choose it again with `varve tune`/);
});

for (const policy of ['har+cbr', 'capping', 'fgdefrag']) {
  test(`${policy} does not keep rewriting a small backup's short container`, async (t) => {
    const volume = await Volume.create(t, { init: ['--rewrite', policy] });
    await mkdir(volume.path('d'));
    for (let number = 0; number < 3; number++) {
      writeFileSync(volume.path(nameOf(number)), contentsOf(number));
      t.is((await volume.commit('d')).rewrittenBytes, 0);
    }
  });
}

slowTest('an image that is written in place during its rewriting keeps every write', async (t) => {
  const volume = await Volume.create(t, { init: ['--container-size', '128KiB', '--rewrite', 'capping'] });
  const image = seededBytes('image', 4 * MIB);
  await mkdir(volume.path('d'));
  await writeFile(volume.path('d/image'), image);
  await volume.commit('d');
  const file = await open(volume.path('d/image'), 'r+');
  let rewrittenBytes = 0;
  for (let round = 0, writes = 0; round < 18; round++) {
    let isCommitting = true;
    const committing = volume.commit('d').finally(() => (isCommitting = false));
    for (let count = 0; isCommitting || count < 20; count++) {
      const block = seededBytes(++writes, 3000);
      const offset = block.readUInt32LE() % (image.length - block.length);
      await file.write(block, 0, block.length, offset);
      block.copy(image, offset);
      await sleep(10);
    }
    rewrittenBytes += (await committing).rewrittenBytes;
  }
  await file.close();
  const { path } = await volume.commit('d');
  t.true(rewrittenBytes > 0);
  t.true(image.equals(await readFile(`${path}/image`)));
});

test('a crash in the middle of a rewrite loses nothing', async (t) => {
  const { volume } = await thinnedVolume(t, 'fgdefrag', { thinned: 400, step: 3 });
  const wanted = await describeTree(volume.path('d'));
  // At this rate the rewrite would take a minute.
  await volume.remount('--io-limit', '64KiB');
  const before = (await volume.containers()).length;
  const committing = volume.commit('d').catch(() => undefined);
  await waitFor('the first copies', async () => (await volume.containers()).length > before);
  // A checkpoint, so that some files refer to copies after the crash.
  let isSaved = false;
  void volume.sh('sync mnt/d').then(() => (isSaved = true));
  await volume.skipUntil('the checkpoint', () => isSaved);
  await volume.kill();
  t.is(await committing, undefined);

  await volume.mount();
  t.deepEqual(await describeTree(volume.path('d')), wanted);
  const { path, rewrittenBytes, logicalBytes } = await volume.commit('d');
  t.true(rewrittenBytes > 0.1 * logicalBytes && rewrittenBytes < 0.9 * logicalBytes, `${rewrittenBytes} were left`);
  t.deepEqual(await describeTree(path), wanted);
  await varve('verify', volume.mnt);
});
