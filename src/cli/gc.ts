import { Command } from 'commander';
import { formatSize } from '../util/wording.js';
import { printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export const gcCommand = new Command('gc')
  .description('find exactly what nothing refers to, and free it')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(flags, await (await openTarget(target)).gc(), ({ freedBytes }) => [`Freed ${formatSize(freedBytes)}`]);
  });
