import { PROJECT, run } from './run.js';
import { scratchFolder } from './volume.js';

export const NOBODY = 65534;
export const AS_NOBODY = `setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups`;

// The machine's own /dev/fuse and this checkout may be closed to other users. A private mount namespace
// gives the user both without changing either.
const ENTER = `
  mkdir bin devices project home
  mount -t tmpfs -o dev tmpfs devices
  mknod -m 666 devices/fuse c 10 229
  mount --bind devices/fuse /dev/fuse
  mount --bind "$PROJECT" project
  touch bin/node
  mount --bind "$NODE" bin/node
  ln -s ../project/dist/cli/main.js bin/varve
  chown ${NOBODY}:${NOBODY} home
  export HOME=$PWD/home PATH=$PWD/bin:$PATH
  cd home
  ${AS_NOBODY} bash -euo pipefail -c 'trap "cd; varve umount mnt 2>/dev/null || true" EXIT; eval "$SCRIPT"'`;

/** Runs bash as nobody in an empty home, with `varve` on the path. A volume left at `mnt` is unmounted. */
export async function runAsOrdinaryUser(t, script, env) {
  const options = { cwd: await scratchFolder(t), env: { ...env, PROJECT, NODE: process.execPath, SCRIPT: script } };
  return run('unshare', ['--mount', 'bash', '-euc', ENTER], options);
}
