import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { openEngine } from '../../dist/repository/open-engine.js';
import { RepositoryLog } from '../../dist/repository/repository-log.js';
import { SYSTEM_CLOCK } from '../../dist/util/clock.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { misdirectSector } from '../support/misdirected-write.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const DATA = seededBytes('data', 12 * MIB);
const EDITED = DATA.map((byte, offset) => (offset % (64 * KIB) === 0 ? byte ^ 1 : byte));

async function backUp(volume, dataset, bytes) {
  await volume.sh(`mkdir -p mnt/${dataset}`);
  await writeFile(volume.path(dataset, 'file'), bytes);
  return volume.commit(dataset);
}

async function loseIndex(volume) {
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
}

async function spoil(path, offset) {
  const bytes = await readFile(path);
  await writeFile(path, bytes.fill(0x55, offset, offset + 8));
}

test('a rebuild reads little, and a backup then checks each container that it needs once', async (t) => {
  const volume = await Volume.create(t);
  await backUp(volume, 'a', DATA);
  await loseIndex(volume);
  await volume.mount();
  const bytesRead = async () => (await volume.stats()).storeBytesRead;
  t.true((await bytesRead()) < DATA.length / 50);

  t.true((await backUp(volume, 'b', DATA)).newBytes < 64 * KIB);
  t.true((await bytesRead()) > DATA.length);
  await volume.remount();
  t.true((await backUp(volume, 'c', DATA)).newBytes < 64 * KIB);
  t.true((await bytesRead()) < DATA.length / 50);
});

test('a rebuilt index knows deltas, small files and the chunks of an encrypted store', async (t) => {
  process.env.VARVE_PASSWORD = 'secret';
  t.teardown(() => delete process.env.VARVE_PASSWORD);
  const volume = await Volume.create(t, { encrypts: true });
  const writeSmall = async (dataset) => {
    await volume.sh(`mkdir mnt/${dataset}`);
    for (let name = 0; name < 1500; name++) await writeFile(volume.path(dataset, `${name}`), seededBytes(name, 600));
    return volume.commit(dataset);
  };
  await writeSmall('small');
  await backUp(volume, 'a', DATA);
  await backUp(volume, 'a', EDITED);
  await loseIndex(volume);
  await volume.mount();
  t.true((await backUp(volume, 'b', EDITED)).newBytes < 8 * KIB);
  t.true((await writeSmall('again')).newBytes < 1500 * 100);
  t.is((await volume.attemptVarve('verify mnt')).status, 0);
});

for (const [where, offset] of Object.entries({ data: 100 * KIB, lengths: 10, fingerprints: 400 })) {
  for (const [what, bytes] of Object.entries({ chunks: DATA, 'deltas against them': EDITED })) {
    test(`after a rebuild, no backup refers to ${what} in a frame with damaged ${where}`, async (t) => {
      const volume = await Volume.create(t);
      await backUp(volume, 'a', DATA);
      const containers = (await volume.containers()).filter(({ size }) => size > MIB);
      await backUp(volume, 'a', bytes);
      await loseIndex(volume);
      await rm(join(volume.repo, 'store/repair'), { recursive: true });
      for (const { path } of containers) await spoil(path, offset);
      await volume.mount();
      // Only a process that has not done the rebuild needs the index to remember.
      await volume.remount();

      const { path, newBytes, outcome } = await backUp(volume, 'b', bytes);
      t.is(outcome, 'complete');
      t.true(newBytes < DATA.length / 4);
      await volume.remount();
      t.true(bytes.equals(await readFile(join(path, 'file'))));
    });
  }
}

test('a slow rebuild says how far it has got', async (t) => {
  const volume = await Volume.create(t, { init: ['--container-size', '256KiB'] });
  await backUp(volume, 'a', DATA);
  await loseIndex(volume);
  const said = [];
  let uptimeMs = 0;
  const clock = { ...SYSTEM_CLOCK, uptimeMs: () => (uptimeMs += 2000) };
  await (await openEngine(volume.repo, { clock, log: new RepositoryLog((line) => said.push(line), clock) })).close();
  t.true(said.length > 1);
  for (const line of said) t.regex(line, /^rebuilding the index: \d+ of \d+ containers are read, about \d+[sm] left$/);
});

for (const isRepaired of [false, true]) {
  test(`fingerprints that a misdirected write has moved are not believed${isRepaired ? ' after a repair' : ''}`, async (t) => {
    const volume = await Volume.create(t);
    await backUp(volume, 'a', DATA);
    await loseIndex(volume);
    for (const { path } of await volume.containers()) await misdirectSector(path);
    await volume.mount();
    if (isRepaired) await volume.varve('verify mnt --repair');
    const { path } = await backUp(volume, 'b', DATA);
    await volume.remount();
    t.true(DATA.equals(await readFile(join(path, 'file'))));
  });
}

test('a container that is compacted after a rebuild still gives its chunks', async (t) => {
  const volume = await Volume.create(t);
  const first = await backUp(volume, 'a', DATA);
  await volume.sh('truncate -s 2M mnt/a/file');
  await volume.commit('a');
  await loseIndex(volume);
  await volume.mount();
  await volume.varve(`forget mnt a/${first.snapshot}`, 'gc mnt');
  t.true((await backUp(volume, 'b', DATA.subarray(0, 2 * MIB))).newBytes < 64 * KIB);
});
