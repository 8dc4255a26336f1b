import { rmSync, writeFileSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { attemptVarve, varve } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

/** No chunk of one edition is in another, and all are alike. */
function edition(number, seed = 'text', length = 2 * MIB) {
  const bytes = seededBytes(seed, length);
  for (let offset = 0; offset < length; offset += 2 * KIB) bytes[offset] ^= number;
  return bytes;
}

async function volumeWithFirstEdition(t, init = []) {
  const volume = await Volume.create(t, { init });
  await mkdir(volume.path('d/sub'), { recursive: true });
  await writeFile(volume.path('d/sub/f'), edition(0));
  return { volume, first: await volume.commit('d') };
}

test('a new edition takes little room, however it gets to its path, or to another', async (t) => {
  const { volume } = await volumeWithFirstEdition(t);
  const ways = [
    'cp new mnt/d/sub/f',
    'rsync -I new mnt/d/sub/f',
    'rm -r mnt/d/sub; mkdir mnt/d/sub; cp new mnt/d/sub/f',
    'rm mnt/d/sub/f; cp new mnt/d/moved',
  ];
  for (const [position, way] of ways.entries()) {
    writeFileSync(join(volume.work, 'new'), edition(position + 1));
    await volume.sh(way);
    const { newBytes, path } = await volume.commit('d');
    t.true(newBytes > 0 && newBytes < 0.25 * MIB, `${way}: ${newBytes}`);
    t.is(await volume.sh('cmp new "$(find "$SNAPSHOT" -type f)"', { SNAPSHOT: path }), '');
  }
});

test('--no-delta stores it whole', async (t) => {
  const { volume } = await volumeWithFirstEdition(t, ['--no-delta']);
  await writeFile(volume.path('d/sub/f'), edition(1));
  t.true((await volume.commit('d')).newBytes > 1.99 * MIB);
});

test("deltas outlive their base's snapshot and the index, and verify follows them to a damaged base", async (t) => {
  const { volume, first } = await volumeWithFirstEdition(t);
  await writeFile(volume.path('d/sub/f'), edition(1));
  await volume.commit('d');
  await varve('forget', volume.mnt, `d/${first.snapshot}`);
  await varve('gc', volume.mnt);
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
  await varve('restore', volume.repo, 'd/latest/sub/f', join(volume.work, 'out'));
  t.true(edition(1).equals(await readFile(join(volume.work, 'out'))));
  await volume.mount();
  await writeFile(volume.path('d/copy'), edition(1));
  t.is((await volume.commit('d')).newBytes, 0);

  await rm((await volume.containers())[0].path);
  const { status, stdout } = await attemptVarve('verify', volume.mnt);
  t.is(status, 3);
  t.regex(stdout, /damaged: d\/.*\/sub\/f/);
});

test('no base is taken from a container that the dataset has found fragmented', async (t) => {
  const volume = await Volume.create(t, { init: ['--rewrite', 'none', '--container-size', '1MiB'] });
  await mkdir(volume.path('d'));
  const write = (name, number) => writeFile(volume.path(`d/${name}`), edition(number, name, 100 * KIB));
  for (let name = 0; name < 30; name++) await write(name, 0);
  await volume.commit('d');
  for (let name = 1; name < 9; name++) rmSync(volume.path(`d/${name}`));
  await volume.commit('d');

  await write(0, 1);
  t.is((await volume.commit('d')).newBytes, 100 * KIB);
  await write(15, 1);
  t.true((await volume.commit('d')).newBytes < 20 * KIB);
});
