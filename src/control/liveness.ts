import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { runHelper } from '../fuse/helper-program.js';
import { unmount } from '../fuse/unmount.js';
import { readMountTable, type MountEntry } from '../os/mount-table.js';
import { isDying } from '../os/processes.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import { controlAddress, peerAt } from './protocol.js';

const LOOK_EVERY_MS = 250;
/** Counted in looks, so that the time in which this process was itself stopped does not count. */
const MAX_LOOKS = 25_000 / LOOK_EVERY_MS;

/** Zero if it cannot be told. */
async function daemonPidOf({ source }: MountEntry): Promise<number> {
  const socket = connect(controlAddress(source)).on('error', ignore);
  try {
    await once(socket, 'connect');
    return peerAt(socket).pid;
  } catch {
    return 0;
  } finally {
    socket.destroy();
  }
}

/** Fails every call on the mount, which frees whatever waits for one. */
async function abortConnection({ device, mountPoint }: MountEntry): Promise<void> {
  try {
    await writeFile(`/sys/fs/fuse/connections/${device.split(':')[1]}/abort`, '1', { flag: 'r+' });
  } catch {
    const top = (await readMountTable()).find((mount) => mount.mountPoint === mountPoint);
    if (top?.device === device) await unmount(mountPoint, { force: true, lazy: true });
  }
}

/**
 * Waits for something that a daemon answers at once unless it is stuck. A killed daemon lingers while one of its
 * threads waits in the kernel for a request that nobody serves any more. Then this aborts the connection.
 */
export async function unlessStuck<T>(mount: MountEntry, answer: Promise<T>): Promise<T> {
  const answered = new AbortController();
  const watch = async (): Promise<never> => {
    let pid = 0;
    for (let looks = 0; looks < MAX_LOOKS; looks++) {
      await sleep(LOOK_EVERY_MS, undefined, { signal: answered.signal });
      pid ||= await daemonPidOf(mount);
      if (pid !== 0 && isDying(pid)) await abortConnection(mount).catch(ignore);
    }
    const wayOut = pid === 0 ? 'end that process' : `end it with \`kill -9 ${pid}\``;
    throw new UserError(
      'DAEMON_GONE',
      `the daemon of ${mount.mountPoint} does not answer`,
      `if it is stopped, or its disk hangs, see to that, or else ${wayOut} and mount again`,
    );
  };
  return Promise.race([answer, watch()]).finally(() => answered.abort());
}

/** Throws if the mount is stuck. statfs is never answered from a cache. Another process asks, since that may hang. */
export async function isDead(mount: MountEntry): Promise<boolean> {
  const done = new AbortController();
  const asking = runHelper('stat', ['-f', '--', mount.mountPoint], {
    signal: done.signal,
    killSignal: 'SIGKILL',
  });
  const complaint = await unlessStuck(mount, asking).finally(() => done.abort());
  return /(not connected|connection abort(ed)?)$/i.test(complaint ?? '');
}

/** Removes the mounts that a crashed daemon left at a path. Returns whether there were any. */
export async function clearDeadMounts(mountPoint: string): Promise<boolean> {
  for (let found = false; ; found = true) {
    const top = (await readMountTable()).find((mount) => mount.mountPoint === mountPoint);
    if (!top?.isVarve) return found;
    const isStillThere = async (): Promise<boolean> =>
      (await readMountTable()).some((mount) => mount.device === top.device && mount.mountPoint === mountPoint);
    // Aborting a connection may take the mount down with it.
    if (!(await isDead(top)) && (await isStillThere())) return found;
    if (await isStillThere()) await unmount(mountPoint, { lazy: true });
  }
}
