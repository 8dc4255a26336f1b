import { chmod, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mountCommand, mountOptionsOf } from '../../dist/cli/mount.js';
import { Daemon } from '../../dist/daemon/daemon.js';
import { ignore } from '../../dist/util/async.js';
import { failureCodeOf } from '../../dist/util/errors.js';
import { surroundings } from '../support/surroundings.js';
import { test, testAsRoot } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('commands give up on a daemon that is stopped, and name it', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d');
  const running = volume.complaint(`varve run mnt/d -- sh -c 'kill -STOP ${volume.daemon.pid}; touch stopped'`);
  await volume.until('test -e stopped');
  const commands = ['umount mnt', 'mount repo mnt', 'commit mnt/d', 'snapshots mnt', 'gc repo'];
  for (const complaint of await Promise.all([
    running,
    ...commands.map((command) => volume.complaint(`varve ${command}`)),
  ]))
    t.regex(complaint, new RegExp(`does not answer.*kill -9 ${volume.daemon.pid}`));
  volume.daemon.kill('SIGCONT');
  await volume.umount();
});

test('a volume that is unmounted as soon as it appears lets its daemon end', async (t) => {
  const volume = await Volume.create(t);
  await volume.umount();
  const round = `varve mount repo mnt --foreground &
    until [[ $(</proc/mounts) == *" $PWD/mnt "* ]]; do kill -0 $!; done
    fusermount3 -uz mnt; wait $!`;
  t.is(await volume.sh(`for n in 1 2 3; do ${round}; done; ls mnt`), '');
});

test('a start that fails after the mount leaves neither the mount nor the lock behind', async (t) => {
  const volume = await Volume.create(t);
  await volume.umount();
  const failure = new Error('no more threads');
  const warmUp = () => {
    throw failure;
  };
  const options = mountOptionsOf(volume.repo, volume.mnt, mountCommand.opts());
  await t.throwsAsync(Daemon.start(options, surroundings({ threads: { warmUp } }), ignore), { is: failure });
  t.false(await volume.isServed());
  await volume.mount();
});

test('umount gets its answer even if the unmount helper is slower than the shutdown', async (t) => {
  const prepare = async (volume) => {
    for (const helper of ['umount', 'fusermount3']) {
      const slow = `#!/bin/sh\nPATH=\${PATH#*:} ${helper} "$@" && case "$1" in -o) ;; *) sleep 3 ;; esac\n`;
      await writeFile(join(volume.work, helper), slow).then(() => chmod(join(volume.work, helper), 0o755));
    }
    volume.launcher = ['env', `PATH=${volume.work}:${process.env.PATH}`];
  };
  const volume = await Volume.create(t, { prepare });
  t.like(await volume.attempt('varve umount mnt'), { status: 0, stderr: '' });
});

const HANDLES = `import ctypes, os, sys
libc, handle = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer((128).to_bytes(4, 'little'), 136)
if sys.argv[1] == 'save':
    assert libc.name_to_handle_at(-100, b'mnt/snapshots/a/latest/f', handle, ctypes.byref(ctypes.c_int()), 0) == 0
    open('handle', 'wb').write(handle.raw)
file = libc.open_by_handle_at(os.open('mnt', 0), open('handle', 'rb').read(), 0)
print(os.read(file, 9).decode() if file >= 0 else os.strerror(ctypes.get_errno()), end='')`;

for (const driver of ['kernel', 'fuse-native']) {
  testAsRoot(`${driver}: a file handle from an earlier mount is stale`, async (t) => {
    const volume = await Volume.create(t, { mount: ['--driver', driver] });
    await volume.sh('for set in a b; do mkdir mnt/$set; echo $set >mnt/$set/f; done');
    await volume.varve('commit mnt/a', 'commit mnt/b');
    await volume.remount();
    t.is(await volume.sh('python3 -c "$HANDLES" save', { HANDLES }), 'a');
    // A process has one generation for all its handles.
    volume.needsNewProcess = true;
    await volume.remount();
    t.is(
      await volume.sh('cat mnt/snapshots/b/latest/f; python3 -c "$HANDLES" open', { HANDLES }),
      'b\nStale file handle',
    );
  });
}

test('a quota is known in the forms that Node and RocksDB give it', (t) => {
  const fromNode = Object.assign(new Error('Unknown system error -122'), {
    errno: -122,
    code: 'Unknown system error -122',
  });
  const fromRocks = new Error('IO error: While appending to file: 4.log: Disk quota exceeded');
  t.deepEqual([fromNode, fromRocks, new Error('other')].map(failureCodeOf), ['EDQUOT', 'EDQUOT', 'EIO']);
});
