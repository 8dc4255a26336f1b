import { open, readFile, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { WriteBehind } from '../../dist/restore/write-behind.js';
import { MIB, seededBytes } from '../support/data.js';
import { run } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const TMPFS = 0x01021994;
const testOnDisk = (await statfs(tmpdir())).type === TMPFS ? test.skip : test;
const cachedBytes = async (path) => Number(await run('fincore', ['-nbo', 'RES', path]));

async function written(t, bytes) {
  const path = join(await scratchFolder(t), 'file');
  const file = await open(path, 'w');
  t.teardown(() => file.close());
  await file.writeFile(bytes);
  return { path, file, writeBehind: new WriteBehind(file.fd) };
}

testOnDisk('what has reached the disk leaves the page cache, until the writer stops', async (t) => {
  const { path, file, writeBehind } = await written(t, seededBytes(1, 8 * MIB));
  await file.sync();
  writeBehind.noteWritten(4 * MIB);
  await setImmediate();
  writeBehind.noteWritten(8 * MIB);
  await writeBehind.stop();
  t.is(await cachedBytes(path), 4 * MIB);
});

test('what has not reached the disk is not lost', async (t) => {
  const bytes = seededBytes(2, 8 * MIB);
  const { path, writeBehind } = await written(t, bytes);
  writeBehind.noteWritten(5 * MIB + 1);
  await setImmediate();
  await writeBehind.stop();
  t.true(bytes.equals(await readFile(path)));
});
