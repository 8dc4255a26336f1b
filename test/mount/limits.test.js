import { MIB } from '../support/data.js';
import { test } from '../support/test.js';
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
