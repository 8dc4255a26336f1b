import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import { finished } from 'node:stream/promises';
import { DaemonClient } from '../control/client.js';
import { datasetAt } from '../control/find-mount.js';
import { STOP_SIGNALS } from '../os/processes.js';
import { RUN_VARIABLE } from '../outcome/runs.js';
import type { CommitReport } from '../query/snapshots.js';
import { COMPLETE } from '../snapshot/outcome.js';
import { ignore, withTimeout } from '../util/async.js';
import { errorCode, problemOf } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { writeBackMappedPages } from './commit.js';
import { assertNoHookLoop, tellOfFailedBackup } from './hooks.js';
import { RsyncRun } from './rsync-run.js';
import { describeThisRun, inheritedRuns } from './this-run.js';

/** As a shell has them. */
const STATUS = { cannotRun: 126, notFound: 127, signalBase: 128 };
/** An ssh that stays for later connections keeps the pipe open. */
const MAX_LAST_WORDS_MS = 1000;

export interface RunOptions {
  readonly label?: string | undefined;
  readonly json?: boolean | undefined;
  /** A file that vanishes while rsync runs is no error. */
  readonly ignoresVanished?: boolean | undefined;
  readonly onWait: (pid: number) => void;
  readonly onWarning: OnWarning;
}

/** With `onStderr`, the command's stderr passes through this process. */
async function runToEnd(
  [program = '', ...args]: readonly string[],
  env: NodeJS.ProcessEnv,
  onWarning: OnWarning,
  onStderr?: (bytes: Buffer) => void,
): Promise<number> {
  const child = spawn(program, args, { stdio: ['inherit', 'inherit', onStderr ? 'pipe' : 'inherit'], env });
  let received: NodeJS.Signals | undefined;
  const passOn = (signal: NodeJS.Signals): boolean => child.kill((received = signal));
  for (const signal of STOP_SIGNALS) process.on(signal, passOn);
  process.stderr.on('error', ignore);
  child.stderr?.on('data', (bytes: Buffer) => {
    onStderr?.(bytes);
    process.stderr.write(bytes);
  });
  try {
    const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals | null];
    if (child.stderr) await withTimeout(finished(child.stderr), MAX_LAST_WORDS_MS).catch(ignore);
    // A command that is told to stop may well tidy up and exit 0.
    const stoppedBy = signal ?? received;
    return status || (stoppedBy ? STATUS.signalBase + constants.signals[stoppedBy] : 0);
  } catch (error) {
    onWarning(`cannot run ${program} (${errorCode(error)}); check its name and the PATH`);
    return errorCode(error) === 'ENOENT' ? STATUS.notFound : STATUS.cannotRun;
  } finally {
    child.stderr?.destroy();
    for (const signal of STOP_SIGNALS) process.off(signal, passOn);
  }
}

/** The report is undefined if the command has failed, and null if no snapshot is called for. */
interface RunResult {
  readonly status: number;
  readonly report?: CommitReport | null;
}

async function runAndCommit(
  target: string,
  command: readonly string[],
  { label, json, ignoresVanished = false, onWait, onWarning }: RunOptions,
): Promise<RunResult> {
  const { mount, dataset } = await datasetAt(target);
  await assertNoHookLoop(mount.mountPoint);
  const rsync = basename(command[0] ?? '') === 'rsync' ? await RsyncRun.prepare(command, mount, onWarning) : undefined;
  if (rsync?.isDryRun) return { status: await runToEnd(rsync.command, process.env, onWarning), report: null };
  const run = describeThisRun();
  const daemon = new DaemonClient(mount, onWarning);
  const release = await daemon.acquire('startRun', [dataset, run], { onProgress: onWait });
  try {
    const env = { ...process.env, [RUN_VARIABLE]: [...inheritedRuns(), run.id].join(' ') };
    const status = await runToEnd(rsync?.command ?? command, env, onWarning, rsync && ((bytes) => rsync.hear(bytes)));
    const ending = status === 0 ? COMPLETE : rsync?.endingOf(status, ignoresVanished);
    if (ending === undefined) {
      const failure = `${basename(command[0] ?? '')} exited ${status}`;
      await daemon.call('noteFailure', [dataset, failure]).catch(ignore);
      release();
      await tellOfFailedBackup(mount.mountPoint, { dataset, failure }, onWarning);
      return { status };
    }
    await writeBackMappedPages(daemon);
    const needsOwnSnapshot = label !== undefined || json === true || ending.outcome !== 'complete';
    const end = { id: run.id, ending, label: label ?? null, needsOwnSnapshot };
    const report = await daemon.call('finishRun', [dataset, end]);
    return { status: ending.outcome === 'complete' ? 0 : status, report };
  } finally {
    release();
  }
}

/** Runs a command that has `MNT/DATASET` to itself, and commits if it comes to its end. */
export function runBackup(target: string, command: readonly string[], options: RunOptions): Promise<RunResult> {
  return runAndCommit(target, command, options).catch(async (error: unknown) => {
    // There may be no mount to ask for the names.
    const [path, failure] = [resolve(target), problemOf(error)];
    await tellOfFailedBackup(dirname(path), { dataset: basename(path), failure }, options.onWarning);
    throw error;
  });
}
