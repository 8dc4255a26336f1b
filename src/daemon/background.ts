import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { UserError } from '../support/errors.js';
import { fromFailure, type Failure } from './control-protocol.js';
import type { DaemonOptions } from './daemon.js';

/** The one message that a background daemon sends to the command that started it. */
export interface StartReport {
  readonly failure?: Failure;
}

/** Starts the daemon as a process of its own, and returns when the volume is usable. */
export async function startInBackground(options: DaemonOptions): Promise<void> {
  const child = fork(new URL('./background-main.js', import.meta.url), [JSON.stringify(options)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  // What it says while it starts, such as a warning during a rebuild, is for the user.
  const stderr = child.stderr as Socket;
  stderr.pipe(process.stderr);
  const [report] = (await Promise.race([once(child, 'message'), once(child, 'close')])) as [unknown];
  if (typeof report !== 'object' || report === null) throw new UserError('the daemon ended while it was starting');
  stderr.unref();
  child.disconnect();
  child.unref();
  const { failure } = report as StartReport;
  if (failure) throw fromFailure(failure);
}
