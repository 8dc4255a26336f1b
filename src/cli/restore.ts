import { basename, dirname, join, resolve } from 'node:path';
import { Command } from 'commander';
import { canonicalPath } from '../daemon/mount-table.js';
import { withSnapshots } from '../daemon/target.js';
import { tuneMemory } from '../native/memory.js';
import { defined } from '../support/errors.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { withProgress } from './progress.js';
import { formatSize } from './values.js';

interface RestoreFlags extends ReportFlags {
  readonly overwrite?: boolean;
}

export const restoreCommand = new Command('restore')
  .description('copy a snapshot, or a part of one, out without a mount')
  .argument('<target>', 'a mount point or a repository')
  .argument('<snapshot>', 'DATASET/NAME or DATASET/latest, and optionally /PATH')
  .argument('<dest>', 'what becomes the copy')
  .option('--overwrite', 'replace what has the same name in a folder that is not empty; other files stay')
  .option('--json', 'print JSON')
  .action(async (target: string, source: string, destination: string, flags: RestoreFlags) => {
    const { restore } = await import('../repository/restore.js');
    tuneMemory();
    // The last name is not followed: what is restored takes the place of a symlink, not of its target.
    const absolute = resolve(destination);
    const canonical = join(await canonicalPath(dirname(absolute)), basename(absolute));
    const names = source.split('/').filter(Boolean);
    const path = names.slice(2).join('/');
    const report = await withSnapshots(target, [names.slice(0, 2).join('/')], (archive, [snapshot]) =>
      withProgress((onProgress) =>
        restore(archive, { snapshot: defined(snapshot), path }, canonical, { overwrite: flags.overwrite, onProgress }),
      ),
    );
    printProblems(report.problems);
    printReport(flags, report, ({ entries, logicalBytes, problemCount }) => [
      `Restored ${entries} entries, ${formatSize(logicalBytes)}${problemCount > 0 ? `, with ${problemCount} problems` : ''}`,
    ]);
    if (report.problemCount > 0) process.exitCode = report.isDamaged ? EXIT.damage : EXIT.failed;
  });
