import { tuneMemory } from '../native/memory.js';
import { STOP_SIGNALS } from '../os/processes.js';
import { describeError } from '../util/errors.js';
import { logEvent } from '../util/log.js';
import { Daemon, type DaemonOptions } from './daemon.js';

/** Makes this process the daemon, until the volume is unmounted or a signal comes. */
export async function runDaemon(
  options: DaemonOptions,
  password: () => Promise<string>,
  onReady: () => void,
): Promise<void> {
  process.on('uncaughtExceptionMonitor', (error) => logEvent(`crashed: ${error.stack}`));
  // A terminal that has gone must not end the daemon through a failed write.
  process.stderr.on('error', () => undefined);
  tuneMemory();
  // Until there is a mount to take down, a signal ends the process as it would any other.
  const daemon = await Daemon.start(options, password, (stop) => {
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
  });
  // The folder that the daemon was started in must stay free to unmount.
  process.chdir('/');

  onReady();
  try {
    await daemon.finished;
  } catch (error) {
    logEvent(describeError(error));
    throw error;
  } finally {
    await daemon.close();
  }
}
