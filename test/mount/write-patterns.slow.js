import { constants } from 'node:fs';
import { mkdir, open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, MIB, seededBytes, seededRandom } from '../support/data.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('large overwrites in any order are stored before the file is closed, and read back', async (t) => {
  const volume = await Volume.create(t);
  const [wanted, random, path] = [seededBytes('image', 96 * MIB), seededRandom('places'), volume.path('d/image')];
  await mkdir(volume.path('d'));
  await writeFile(path, wanted);
  await volume.commit('d');
  const containersBefore = (await volume.containers()).length;

  const file = await open(path, 'r+');
  t.teardown(() => file.close());
  for (let count = 0; count < 200; count++) {
    const block = seededBytes(count, 64 * KIB + Math.floor(random() * 32 * KIB));
    const offset = Math.floor((random() * (wanted.length - block.length)) / (4 * KIB)) * 4 * KIB;
    await file.write(block, 0, block.length, offset);
    block.copy(wanted, offset);
  }
  await file.sync();
  t.true((await volume.containers()).length > containersBefore);
  await file.close();
  const snapshot = await volume.commit('d');
  await volume.remount();
  t.true(wanted.equals(await readFile(join(snapshot.path, 'image'))));
});

test("a file with a name like rsync's temporary ones reads back what was written, through each handle", async (t) => {
  const volume = await Volume.create(t);
  const path = volume.path('.notes.sqlite');
  const file = await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL);
  t.teardown(() => file.close());
  for (const text of ['first', 'other']) {
    await file.write(text, 0);
    t.is((await file.read(Buffer.alloc(5), 0, 5, 0)).buffer.toString(), text);
    t.is(await readFile(path, 'utf8'), text);
  }
});

test("rsync's ways of writing all give the same bytes, with sizes that are odd and even", async (t) => {
  const volume = await Volume.create(t);
  await mkdir(join(volume.work, 'source'));
  for (const size of [1, 2, 1245, 4095, 4096, 4097, 300_001]) {
    const bytes = seededBytes(size, size);
    await writeFile(join(volume.work, `source/${size}`), bytes);
    await writeFile(
      join(volume.work, `source/${size}-holes`),
      Buffer.concat([bytes, Buffer.alloc(8 * KIB), bytes, Buffer.alloc(size)]),
    );
  }
  const options = ['--preallocate', '--sparse', '--inplace', '--fsync'];
  for (let choice = 0; choice < 2 ** options.length; choice++) {
    const flags = options.filter((_, bit) => choice & (1 << bit)).join(' ');
    await t.notThrowsAsync(volume.sh(`rsync -a ${flags} source/ mnt/${choice}; diff -r source mnt/${choice}`), flags);
  }
});
