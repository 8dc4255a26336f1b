import { tuneMemory } from '../native/memory.js';
import { STOP_SIGNALS } from '../os/processes.js';
import type { EngineSurroundings } from '../repository/open-engine.js';
import { RepositoryLog } from '../repository/repository-log.js';
import { ignore } from '../util/async.js';
import { SYSTEM_CLOCK } from '../util/clock.js';
import { describeError } from '../util/errors.js';
import { printWarning } from '../util/log.js';
import { Daemon, type DaemonOptions } from './daemon.js';

/** Serves a volume until it is unmounted, or this process gets a signal. */
export async function serve(
  options: DaemonOptions,
  surroundings: EngineSurroundings,
  onReady: () => void = ignore,
): Promise<void> {
  const { log } = surroundings;
  const noteCrash = (error: Error): void => log.event(`crashed: ${error.stack}`);
  process.on('uncaughtExceptionMonitor', noteCrash);
  // A terminal that has gone must not end the daemon through a failed write.
  process.stderr.on('error', ignore);
  // Until there is a mount to take down, a signal ends the process as it would any other.
  const daemon = await Daemon.start(options, surroundings, (stop) => {
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
  });
  // The folder that the daemon was started in must stay free to unmount.
  process.chdir('/');

  onReady();
  try {
    await daemon.finished;
  } catch (error) {
    log.event(describeError(error));
    throw error;
  } finally {
    await daemon.close();
  }
}

/** Makes this process the daemon. */
export function serveHere(
  options: DaemonOptions,
  password: () => Promise<string>,
  log = new RepositoryLog(printWarning, SYSTEM_CLOCK),
  onReady: () => void = ignore,
): Promise<void> {
  tuneMemory();
  return serve(options, { log, clock: SYSTEM_CLOCK, password }, onReady);
}
