import { format } from 'node:util';
import createDebug from 'debug';
import { toFailure, type StartReport } from '../control/protocol.js';
import { RepositoryLog } from '../repository/repository-log.js';
import { SYSTEM_CLOCK } from '../util/clock.js';
import { UserError } from '../util/errors.js';
import { printWarning } from '../util/log.js';
import type { DaemonOptions } from './daemon.js';

function report(message: StartReport): void {
  // The command that started this one may have been interrupted. The volume is served all the same.
  if (process.connected) process.send?.(message, undefined, undefined, () => undefined);
}

function password(): Promise<string> {
  return new Promise((resolve, reject) => {
    process
      .once('message', resolve)
      .once('disconnect', () => reject(new UserError('PASSWORD_NEEDED', 'no password was given')));
    report({ needsPassword: true });
  });
}

const log = new RepositoryLog(printWarning, SYSTEM_CLOCK);
createDebug.log = (...args: unknown[]): void => log.event(format(...args).replace(/^\S+Z /, ''));

try {
  const { serveHere } = await import('./serve.js');
  await serveHere(JSON.parse(process.argv[2] ?? '') as DaemonOptions, password, log, () => report({}));
} catch (error) {
  process.exitCode = 1;
  report({ failure: toFailure(error) });
}
