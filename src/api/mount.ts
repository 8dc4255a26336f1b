import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { UserError } from '../util/errors.js';
import { fromFailure, type Failure } from '../control/protocol.js';
import type { DaemonOptions } from '../daemon/daemon.js';
import { askPassword } from '../cli/password.js';

/** What a background daemon sends to the command that started it. Only the question for the password is answered. */
export type StartReport = { readonly needsPassword: true } | { readonly failure?: Failure };

/** Starts the daemon as a process of its own, and returns when the volume is usable. */
export async function startInBackground(options: DaemonOptions): Promise<void> {
  const child = fork(new URL('../daemon/main.js', import.meta.url), [JSON.stringify(options)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    env: { ...process.env, VARVE_PASSWORD: undefined },
  });
  // What it says while it starts, such as a warning during a rebuild, is for the user.
  const stderr = child.stderr as Socket;
  stderr.pipe(process.stderr);
  const closed = once(child, 'close').then(() => [undefined]);
  const nextReport = async (): Promise<StartReport> => {
    const [report] = (await Promise.race([once(child, 'message'), closed])) as [StartReport | undefined];
    if (report === undefined) throw new UserError('the daemon ended while it was starting');
    return report;
  };

  try {
    let report = await nextReport();
    while ('needsPassword' in report) {
      child.send(await askPassword());
      report = await nextReport();
    }
    if (report.failure) throw fromFailure(report.failure);
  } finally {
    stderr.unref();
    if (child.connected) child.disconnect();
    child.unref();
  }
}
