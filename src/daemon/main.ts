import { format } from 'node:util';
import createDebug from 'debug';
import { UserError } from '../util/errors.js';
import { logEvent } from '../util/log.js';
import type { StartReport } from '../api/mount.js';
import { toFailure } from '../control/protocol.js';
import type { DaemonOptions } from './daemon.js';

function report(message: StartReport): void {
  // The command that started this one may have been interrupted. The volume is served all the same.
  if (process.connected) process.send?.(message, undefined, undefined, () => undefined);
}

function password(): Promise<string> {
  return new Promise((resolve, reject) => {
    process.once('message', resolve).once('disconnect', () => reject(new UserError('no password was given')));
    report({ needsPassword: true });
  });
}

createDebug.log = (...args: unknown[]): void => logEvent(format(...args).replace(/^\S+Z /, ''));

try {
  const { runDaemon } = await import('./serve.js');
  await runDaemon(JSON.parse(process.argv[2] ?? '') as DaemonOptions, password, () => report({}));
} catch (error) {
  process.exitCode = 1;
  report({ failure: toFailure(error) });
}
