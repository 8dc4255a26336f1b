import { setTimeout as sleep } from 'node:timers/promises';
import { DaemonClient } from '../control/client.js';
import { mountOf } from '../control/find-mount.js';
import { clearDeadMounts } from '../control/liveness.js';
import { isRunning } from '../os/processes.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';

const EXIT_POLL_MS = 5;
const MAX_EXIT_WAIT_MS = 30_000;

/** Returns when the volume is unmounted, all is durable and the daemon has gone. */
export async function umount(target: string, onWarning: OnWarning): Promise<void> {
  const { mount } = await mountOf(target);
  if (mount === undefined)
    throw new UserError('NOT_FOUND', `${target} is not a mounted varve volume`, '`findmnt -t fuse.varve` lists them');
  // This very command must not be what keeps the volume busy.
  process.chdir('/');
  if (await clearDeadMounts(mount.mountPoint)) {
    return onWarning(`the daemon of ${mount.mountPoint} had stopped; removed the mount that it left`);
  }
  const { pid } = await new DaemonClient(mount, onWarning).call('umount', []);
  // From another pid namespace the number may be someone else's, so the wait has an end.
  for (let waitedMs = 0; isRunning(pid) && waitedMs < MAX_EXIT_WAIT_MS; waitedMs += EXIT_POLL_MS)
    await sleep(EXIT_POLL_MS);
}
