import { basename, dirname, join, resolve } from 'node:path';
import { Command } from 'commander';
import { STOP_SIGNALS } from '../os/processes.js';
import { canonicalPath } from '../control/canonical-path.js';
import { withoutMountPath } from '../api/pasted-path.js';
import { withSnapshots } from '../api/target.js';
import { tuneMemory } from '../native/memory.js';
import { defined } from '../util/errors.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { withProgress } from './progress.js';
import { formatSize } from './values.js';

const REPEATED_SIGNAL_MS = 500;

interface RestoreFlags extends ReportFlags {
  readonly overwrite?: boolean;
}

/** The first signal asks the job to stop. A second one ends the process at once. */
async function untilSignal<Result>(
  job: (signal: AbortSignal) => Promise<Result>,
): Promise<{ result: Result; stoppedBy: NodeJS.Signals | undefined }> {
  const stopping = new AbortController();
  let stoppedBy: NodeJS.Signals | undefined;
  const stopListening = (): void => STOP_SIGNALS.forEach((signal) => process.off(signal, stop));
  const stop = (signal: NodeJS.Signals): void => {
    // `timeout` sends one to the process, and one to its group.
    setTimeout(stopListening, REPEATED_SIGNAL_MS).unref();
    stoppedBy ??= signal;
    stopping.abort();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  try {
    return { result: await job(stopping.signal), stoppedBy };
  } finally {
    stopListening();
  }
}

export const restoreCommand = new Command('restore')
  .description('copy a snapshot, or a part of one, out without a mount')
  .argument('<target>', 'a mount point or a repository')
  .argument('<snapshot>', 'DATASET/NAME or DATASET/latest, and optionally /PATH; or a path in the mount')
  .argument('<dest>', 'what becomes the copy, or the folder for a file')
  .option('--overwrite', 'replace what has the same name in a folder that is not empty; other files stay')
  .option('--json', 'print JSON')
  .action(async (target: string, source: string, destination: string, flags: RestoreFlags) => {
    const { restore } = await import('../restore/restore.js');
    tuneMemory();
    // The last name is not followed: what is restored takes the place of a symlink, not of its target.
    const absolute = resolve(destination);
    const canonical = join(await canonicalPath(dirname(absolute)), basename(absolute));
    const names = (await withoutMountPath(target, source)).split('/').filter(Boolean);
    const options = { overwrite: flags.overwrite, isFolder: /\/\.?$/.test(destination) };
    const { result: report, stoppedBy } = await withSnapshots(
      target,
      [names.slice(0, 2).join('/')],
      (archive, [snapshot]) => {
        const wanted = { snapshot: defined(snapshot), path: names.slice(2).join('/') };
        return untilSignal((signal) =>
          withProgress((onProgress) => restore(archive, wanted, canonical, { ...options, signal, onProgress })),
        );
      },
    );
    if (stoppedBy) {
      const advice = 'the files that are there are whole; run it again with --overwrite for the rest';
      printProblems([...report.problems, `the restore was interrupted by ${stoppedBy}; ${advice}`]);
      // So that a script which runs this stops too.
      return void process.stderr.write('', () => process.kill(process.pid, stoppedBy));
    }
    printProblems(report.problems);
    printReport(flags, report, ({ entries, logicalBytes, problemCount }) => [
      `Restored ${entries} entries, ${formatSize(logicalBytes)}${problemCount > 0 ? `, with ${problemCount} problems` : ''}`,
    ]);
    if (report.problemCount > 0) process.exitCode = report.isDamaged ? EXIT.damage : EXIT.failed;
  });
