import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { SnapshotReport } from '../repository/reports.js';
import { errorCode } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import { requestCommit } from './commit-request.js';
import { leaseFromDaemon } from './control-client.js';
import { datasetAt } from './target.js';

/** As a shell has them. */
const STATUS = { cannotRun: 126, notFound: 127, signalBase: 128 };

async function runToEnd([program = '', ...args]: readonly string[]): Promise<number> {
  const child = spawn(program, args, { stdio: 'inherit' });
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
  const passOn = (signal: NodeJS.Signals): boolean => child.kill(signal);
  for (const signal of signals) process.on(signal, passOn);
  try {
    const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    return status ?? STATUS.signalBase + constants.signals[signal];
  } catch (error) {
    logProblem(`cannot run ${program} (${errorCode(error)}); check its name and the PATH`);
    return errorCode(error) === 'ENOENT' ? STATUS.notFound : STATUS.cannotRun;
  } finally {
    for (const signal of signals) process.off(signal, passOn);
  }
}

/** Runs a command while `MNT/DATASET` makes no automatic snapshot, and commits if it succeeds. */
export async function runBackup(
  target: string,
  command: readonly string[],
  label: string | undefined,
): Promise<{ status: number; report?: SnapshotReport }> {
  const { mount, dataset } = await datasetAt(target);
  const release = await leaseFromDaemon(mount, 'holdCommits', dataset);
  try {
    const status = await runToEnd(command);
    return { status, report: status === 0 ? await requestCommit(target, label) : undefined };
  } finally {
    release();
  }
}
