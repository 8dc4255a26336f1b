import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { canonicalPath } from '../control/canonical-path.js';
import { fromFailure, type StartReport } from '../control/protocol.js';
import type { DaemonOptions } from '../daemon/daemon.js';
import { UserError } from '../util/errors.js';

/** Starts the daemon as a process of its own, and returns when the volume is usable. */
async function startInBackground(options: DaemonOptions, password: () => Promise<string>): Promise<void> {
  const child = fork(new URL('../daemon/main.js', import.meta.url), [JSON.stringify(options)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    env: { ...process.env, VARVE_PASSWORD: undefined, VARVE_OTHER_PASSWORD: undefined },
  });
  // What it says while it starts, such as a warning during a rebuild, is for the user.
  const stderr = child.stderr as Socket;
  stderr.pipe(process.stderr);
  const closed = once(child, 'close').then(() => [undefined]);
  const nextReport = async (): Promise<StartReport> => {
    const [report] = (await Promise.race([once(child, 'message'), closed])) as [StartReport | undefined];
    if (report === undefined) throw new UserError('DAEMON_GONE', 'the daemon ended while it was starting');
    return report;
  };

  try {
    let report = await nextReport();
    while ('needsPassword' in report) {
      child.send(await password());
      report = await nextReport();
    }
    if (report.failure) throw fromFailure(report.failure);
  } finally {
    stderr.unref();
    if (child.connected) child.disconnect();
    child.unref();
  }
}

export type VolumeOptions = DaemonOptions;

/** In the foreground, this process becomes the daemon, and the call returns when the volume is unmounted. */
export async function mountVolume(
  given: VolumeOptions,
  { foreground, password }: { foreground: boolean; password: () => Promise<string> },
): Promise<void> {
  const options = {
    ...given,
    repository: await canonicalPath(given.repository),
    mountPoint: await canonicalPath(given.mountPoint),
  };
  if (!foreground) return startInBackground(options, password);
  const { serveHere } = await import('../daemon/serve.js');
  await serveHere(options, password);
}
