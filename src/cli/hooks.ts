import { Command } from 'commander';
import { examineHooks, type HookReport } from '../api/hooks.js';
import { alignColumns, EXIT, printReport, type ReportFlags } from './output.js';

function describe({ folder, hooks }: HookReport, hasRun: boolean): string[] {
  if (hooks.length === 0) return [`There is no hook. Put a program into ${folder}`];
  return alignColumns(hooks.map(({ path, failure }) => [path, failure ?? (hasRun ? 'has run' : '')]));
}

export const hooksCommand = new Command('hooks')
  .description('list the programs that run when a backup ends or trouble begins')
  .option('--test', 'run each now, as for trouble')
  .option('--json', 'print JSON')
  .action(async (flags: ReportFlags & { test?: boolean }) => {
    const runs = flags.test ?? false;
    const report = await examineHooks({ runs });
    printReport(flags, report, () => describe(report, runs));
    if (report.hooks.some(({ failure }) => failure) || (runs && report.hooks.length === 0))
      process.exitCode = EXIT.failed;
  });
