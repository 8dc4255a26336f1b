import { readdir, writeFile } from 'node:fs/promises';
import { getPriority } from 'node:os';
import { sumOf } from '../../dist/util/bytes.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { waitFor } from '../support/run.js';
import { slowTest, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const PROBE = `
import errno, os

def attempt(call, *args):
    try:
        call(*args)
        print("ok")
    except OSError as error:
        print(errno.errorcode[error.errno])

os.mkdir("mnt/d")
os.chdir("mnt/d")
for length in (255, 256):
    attempt(os.mkdir, "n" * length)
sparse = os.open("sparse", os.O_WRONLY | os.O_CREAT)
for offset in (2**50 - 1, 2**50):
    attempt(os.pwrite, sparse, b"x", offset)
attempt(os.ftruncate, sparse, 2**50 + 1)
open("tagged", "w").close()
for number in range(15):
    os.setxattr("tagged", f"user.{number}", bytes(2**16))
attempt(os.setxattr, "tagged", "user.last", bytes(2**16))
attempt(os.setxattr, "tagged", "user.more", b"x")
`;

test('a name, a file and xattrs go up to their limits and into a snapshot, and are refused past them', async (t) => {
  const volume = await Volume.create(t);
  const outcomes = await volume.sh('python3 -c "$PROBE"', { PROBE });
  t.deepEqual(outcomes.split('\n'), ['ok', 'ENAMETOOLONG', 'ok', 'EFBIG', 'EFBIG', 'ok', 'ENOSPC']);

  const { path, logicalBytes, entries } = await volume.commit('d');
  t.deepEqual([logicalBytes, entries], [2 ** 50, 3]);
  const read = 'tail -c1 "$SNAPSHOT/sparse"; getfattr --absolute-names --only-values -d "$SNAPSHOT/tagged" | wc -c';
  t.is(await volume.sh(read, { SNAPSHOT: path }), `x${MIB}`);
});

test('--io-limit lets containers into the store at its rate, and no faster', async (t) => {
  const BYTES_PER_MS = (64 * KIB) / 1000;
  const MAX_CONTAINER_BYTES = 400 * KIB;
  const volume = await Volume.create(t, { init: ['--container-size', '256KiB'], mount: ['--io-limit', '64KiB'] });
  const storedBytes = async () => sumOf(await volume.containers().catch(() => []), ({ size }) => size);
  const startMs = performance.now();
  const backingUp = writeFile(volume.path('f'), seededBytes('slow', 3 * MIB)).then(() => volume.commit('_root'));

  await waitFor('the first container', async () => (await storedBytes()) > 0);
  for (let skippedMs = 4000; skippedMs <= 32_000; skippedMs += 4000) {
    await volume.skip(4000);
    await waitFor('the rate', async () => (await storedBytes()) >= 0.9 * BYTES_PER_MS * skippedMs);
    const stored = await storedBytes();
    t.true(stored <= BYTES_PER_MS * (skippedMs + performance.now() - startMs) + MAX_CONTAINER_BYTES, `${stored} bytes`);
  }
  await volume.skipUntil('the snapshot', async () => (await volume.snapshots()).length === 1);
  t.is((await backingUp).logicalBytes, 3 * MIB);
});

slowTest('the workers have the priority of the daemon, and a lower one only with --nice', async (t) => {
  const volume = await Volume.create(t, { prepare: (own) => (own.needsNewProcess = true) });
  const prioritiesAfter = async (name) => {
    await writeFile(volume.path(name), seededBytes(name, 3 * MIB));
    await volume.commit('_root');
    const threads = await readdir(`/proc/${volume.daemon.pid}/task`);
    return [...new Set(threads.map((id) => getPriority(Number(id)) - getPriority()))].sort();
  };
  t.deepEqual(await prioritiesAfter('usual'), [0]);
  await volume.remount('--nice');
  t.deepEqual(await prioritiesAfter('nice'), [0, 10]);
});
