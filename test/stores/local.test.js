import { mkdir, mkdtemp, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { DiskArray } from '../../dist/store/array/disk-array.js';
import { DiskSet } from '../../dist/store/array/disk-set.js';
import { Disk } from '../../dist/store/array/disk.js';
import { EncryptedStore } from '../../dist/store/encrypted-store.js';
import { REAL_FILES } from '../../dist/store/file-system.js';
import { FolderStore } from '../../dist/store/folder-store.js';
import { DamageError } from '../../dist/util/errors.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { storeContract } from './contract.js';

async function openArray(t, folder) {
  const paths = ['a', 'b', 'c'].map((name) => join(folder, name));
  for (const path of paths) await mkdir(path);
  await DiskSet.format(
    paths.map((path) => new Disk(path, REAL_FILES)),
    1,
    'id',
  );
  const array = await DiskArray.open(paths, 'id', REAL_FILES, QUIET_LOG);
  await array.startWriting();
  t.teardown(() => array.close());
  return array;
}

storeContract('a folder', async (t) => new FolderStore(await scratchFolder(t)));
storeContract(
  'encrypted',
  async (t) => new EncryptedStore(new FolderStore(await scratchFolder(t)), seededBytes('key', 32)),
);
storeContract('an array', async (t) => openArray(t, await scratchFolder(t)));

test('an encrypted object that is changed, cut, moved, reordered or mixed with another version is damage', async (t) => {
  const plain = new FolderStore(await scratchFolder(t));
  const store = new EncryptedStore(plain, seededBytes('key', 32));
  const bytes = seededBytes('object', 40 * KIB);
  await store.create('a', [bytes]);
  const earlier = await plain.read('a');
  await store.replace('a', [bytes]);
  const stored = await plain.read('a');
  const block = (of, number) => of.subarray(number * (16 * KIB + 40), (number + 1) * (16 * KIB + 40));
  t.false(block(earlier, 0).subarray(0, 16).equals(block(stored, 0).subarray(0, 16)));

  await plain.create('b', [stored]);
  await t.throwsAsync(store.read('b'), { instanceOf: DamageError });
  const flipped = [0, 20 * KIB, ...Array.from({ length: 41 }, (_, back) => stored.length - 1 - back)].map(
    (position) => [stored.map((byte, offset) => (offset === position ? byte ^ 1 : byte))],
  );
  for (const parts of [
    ...flipped,
    [block(stored, 0), block(stored, 1)],
    [block(stored, 1), block(stored, 0), block(stored, 2)],
    [block(stored, 0), block(earlier, 1), block(stored, 2)],
  ]) {
    await plain.replace('a', parts);
    await t.throwsAsync(store.read('a'), { instanceOf: DamageError });
    await t.throwsAsync(store.read('a', { offset: 0, length: MIB }), { instanceOf: DamageError });
    await t.throwsAsync(store.read('a', { offset: -MIB, length: MIB }), { instanceOf: DamageError });
  }
});

test('the containers that were read to decode one are not read again', async (t) => {
  const folder = await scratchFolder(t);
  const array = await openArray(t, folder);
  const names = ['containers/000/1', 'containers/000/2'];
  for (const name of names) await array.create(name, [seededBytes(name, 50 * KIB)]);
  const [home] = await array.disks.disksWith(names[0]);
  await rm(join(home.path, 'store', names[0]));

  const bytesRead = () => array.disks.present.reduce((sum, { store }) => sum + store.bytesRead, 0);
  for (const name of names) t.true(seededBytes(name, 50 * KIB).equals(await array.read(name)));
  t.is(Math.round(bytesRead() / (50 * KIB)), 2);
});

test('a file is written from any number of parts, and a failure names its cause and path', async (t) => {
  const folder = await scratchFolder(t);
  const [path, parts] = [join(folder, 'é'), Array.from({ length: 3000 }, (_, part) => seededBytes(part, part % 7))];
  await REAL_FILES.writeNew(path, parts);
  t.true((await readFile(path)).equals(Buffer.concat(parts)));
  t.true((await REAL_FILES.read(path)).equals(Buffer.concat(parts)));
  await t.throwsAsync(REAL_FILES.writeNew(path, []), { code: 'EEXIST', message: new RegExp(path) });
  await t.throwsAsync(REAL_FILES.read(folder), { code: 'EISDIR' });
  await t.throwsAsync(REAL_FILES.read(`${path}\0more`), { code: 'EINVAL' });
  await t.throwsAsync(REAL_FILES.read('a/'.repeat(3000)), { code: 'ENAMETOOLONG' });
  await t.throwsAsync(REAL_FILES.syncFolder(join(folder, 'none')), { code: 'ENOENT' });
});

test('a file that is written past the page cache is whole at any size, also where that is not supported', async (t) => {
  const bytes = seededBytes('direct', 9 * MIB);
  const sizes = [256 * KIB - 1, 256 * KIB, 300 * KIB + 1, 4 * MIB, 4 * MIB + 1, 4 * MIB + 256 * KIB, 9 * MIB - 7];
  const inMemory = await mkdtemp('/dev/shm/varve-test-');
  t.teardown(() => rm(inMemory, { recursive: true }));
  for (const folder of [await scratchFolder(t), inMemory]) {
    for (const size of sizes) {
      const ends = [0, 0, 1, size >> 1, size >> 1, size - 3, size];
      const parts = ends.slice(1).map((end, position) => bytes.subarray(ends[position], end));
      await REAL_FILES.writeNew(join(folder, 'f'), parts, { leavesCache: true });
      t.true((await readFile(join(folder, 'f'))).equals(bytes.subarray(0, size)), `${size} bytes in ${folder}`);
      await rm(join(folder, 'f'));
    }
  }
});

test('any range of a file that is not in the page cache reads back whole', async (t) => {
  const [path, bytes] = [join(await scratchFolder(t), 'f'), seededBytes('uncached', 9 * MIB + 77)];
  const ranges = [
    [0, 20 * MIB],
    [1, MIB],
    [65_535, 4 * MIB],
    [65_536, 4 * MIB],
    [3 * MIB + 5, 7 * MIB],
    [-2 * MIB - 1, 3 * MIB],
  ];
  await REAL_FILES.writeNew(path, [bytes], { leavesCache: true });
  for (const [offset, length] of ranges) {
    const read = await REAL_FILES.read(path, { offset, length });
    t.true(read.equals(bytes.subarray(offset).subarray(0, length)), `${length} bytes from ${offset}`);
  }
});

test('with a disk missing, reading all containers reads each file on the others at most once', async (t) => {
  const folder = await scratchFolder(t);
  const array = await openArray(t, folder);
  const names = Array.from({ length: 12 }, (_, number) => `containers/000/${number}`);
  for (const name of names) await array.create(name, [seededBytes(name, 20 * KIB)]);
  await array.close();
  await rm(join(folder, 'b'), { recursive: true });
  const degraded = await DiskArray.open(
    ['a', 'b', 'c'].map((name) => join(folder, name)),
    'id',
    REAL_FILES,
    QUIET_LOG,
  );
  await degraded.parts.stripes.load();
  const bytesRead = () => degraded.disks.present.reduce((bytes, { store }) => bytes + store.bytesRead, 0);
  const before = bytesRead();
  for (const name of names)
    t.deepEqual(await degraded.read(name, { offset: 0, length: MIB }), seededBytes(name, 20 * KIB));
  t.true(bytesRead() - before < 1.05 * names.length * 20 * KIB);
});
