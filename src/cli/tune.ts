import { Command, Option } from 'commander';
import { REWRITE_NAMES } from '../api/choices.js';
import type { Tuning } from '../api/index.js';
import { printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export const tuneCommand = new Command('tune')
  .description('show or change how commits undo fragmentation')
  .argument('<target>', 'a mount point or a repository')
  .addOption(new Option('--rewrite <policy>', 'the policy from the next commit on').choices(REWRITE_NAMES))
  .option('--json', 'print JSON')
  .action(async (target: string, flags: Partial<Tuning> & ReportFlags) => {
    const tuning = await (await openTarget(target)).tune({ rewrite: flags.rewrite });
    printReport(flags, tuning, ({ rewrite }) => [`Rewrite policy: ${rewrite}`]);
  });
