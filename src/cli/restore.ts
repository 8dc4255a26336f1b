import { Command } from 'commander';
import { tuneMemory } from '../native/memory.js';
import { STOP_SIGNALS } from '../os/processes.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { withProgress } from './progress.js';
import { openTarget } from './target.js';
import { formatSize } from './values.js';

const REPEATED_SIGNAL_MS = 500;

interface RestoreFlags extends ReportFlags {
  readonly overwrite?: boolean;
}

/** The first signal asks the job to stop, and is then the result. A second one ends the process at once. */
async function untilSignal<Result extends object>(
  job: (signal: AbortSignal) => Promise<Result>,
): Promise<Result | NodeJS.Signals> {
  const stopping = new AbortController();
  const stopListening = (): void => STOP_SIGNALS.forEach((signal) => process.off(signal, stop));
  const stop = (signal: NodeJS.Signals): void => {
    // `timeout` sends one to the process, and one to its group.
    setTimeout(stopListening, REPEATED_SIGNAL_MS).unref();
    stopping.abort(signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  try {
    return await job(stopping.signal);
  } catch (error) {
    if (stopping.signal.aborted) return stopping.signal.reason as NodeJS.Signals;
    throw error;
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
    tuneMemory();
    const repository = await openTarget(target);
    const report = await untilSignal((signal) =>
      withProgress((onProgress) =>
        repository.restore(source, destination, { overwrite: flags.overwrite, signal, onProgress }),
      ),
    );
    if (typeof report === 'string') {
      const advice = 'the files that are there are whole; run it again with --overwrite for the rest';
      printProblems([`the restore was interrupted by ${report}; ${advice}`]);
      // So that a script which runs this stops too.
      return void process.stderr.write('', () => process.kill(process.pid, report));
    }
    printProblems(report.problems);
    printReport(flags, report, ({ entries, logicalBytes, problemCount }) => [
      `Restored ${entries} entries, ${formatSize(logicalBytes)}${problemCount > 0 ? `, with ${problemCount} problems` : ''}`,
    ]);
    if (report.problemCount > 0) process.exitCode = report.isDamaged ? EXIT.damage : EXIT.failed;
  });
