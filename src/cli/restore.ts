import { Command } from 'commander';
import { tuneMemoryForCommand } from '../native/memory.js';
import { formatSize } from '../util/wording.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { withProgress } from './progress.js';
import { untilSignal } from './signals.js';
import { openTarget } from './target.js';

const INTERRUPTION = {
  name: 'the restore',
  advice: 'the files that are there are whole; run it again with --overwrite for the rest',
};

interface RestoreFlags extends ReportFlags {
  readonly overwrite?: boolean;
}

export const restoreCommand = new Command('restore')
  .description('copy a snapshot, or a part of one, out without a mount')
  .argument('<target>', 'a mount point or a repository')
  .argument('<snapshot>', 'DATASET/NAME or DATASET/latest, and optionally /PATH; or a path in the mount')
  .argument('<dest>', 'what becomes the copy, or the folder for a file')
  .option('--overwrite', 'replace what has the same name in a folder that is not empty; other files stay')
  .option('--json', 'print JSON')
  .action(async (target: string, source: string, destination: string, flags: RestoreFlags) => {
    tuneMemoryForCommand();
    const repository = await openTarget(target);
    const report = await untilSignal(INTERRUPTION, (signal) =>
      withProgress((onProgress) =>
        repository.restore(source, destination, { overwrite: flags.overwrite, signal, onProgress }),
      ),
    );
    if (report === undefined) return;
    printProblems(report.problems);
    printReport(flags, report, ({ entries, logicalBytes, problemCount }) => [
      `Restored ${entries} entries, ${formatSize(logicalBytes)}${problemCount > 0 ? `, with ${problemCount} problems` : ''}`,
    ]);
    if (report.problemCount > 0) process.exitCode = report.isDamaged ? EXIT.damage : EXIT.failed;
  });
