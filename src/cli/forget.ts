import { Command } from 'commander';
import type { ForgetReport } from '../api/index.js';
import { formatSize } from '../util/wording.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { datasetOption, ruleOf, withRetentionFlags } from './retention-flags.js';
import { openTarget } from './target.js';

interface ForgetFlags extends ReportFlags {
  readonly dataset?: string;
  readonly dryRun?: boolean;
}

export function describeForgetting({ dryRun, snapshots, freedBytes, freeableBytes }: ForgetReport): string[] {
  const count = snapshots.filter(({ action }) => action === 'forget').length;
  return [
    ...alignColumns(
      snapshots.map(({ dataset, snapshot, action, reasons }) => [action, `${dataset}/${snapshot}`, reasons.join(', ')]),
    ),
    dryRun
      ? `Would forget ${count} of ${snapshots.length}${freeableBytes ? `, and free about ${formatSize(freeableBytes)}` : ''}`
      : `Forgot ${count} of ${snapshots.length}, and freed ${formatSize(freedBytes)}`,
  ];
}

export const forgetCommand = withRetentionFlags(new Command('forget'))
  .description('remove snapshots, by name or by rule, and free their room')
  .argument('<target>', 'a mount point or a repository')
  .argument('[snapshot...]', 'DATASET/NAME')
  .option('--dataset <name>', 'apply the rule to this dataset only; otherwise to each')
  .option('--dry-run', 'only show what would be kept and why, and the room that would be freed')
  .option('--json', 'print JSON')
  .action(async (target: string, names: string[], { dataset, dryRun, json }: ForgetFlags, command: Command) => {
    const rule = ruleOf(command);
    if (names.length === 0 && rule === undefined)
      command.error('error: name the snapshots to forget, or give a --keep rule');
    if (names.length > 0 && (rule ?? dataset) !== undefined)
      command.error('error: give either names, or a rule and --dataset');
    const repository = await openTarget(target);
    const report = await repository.forget(rule ? { rule, ...datasetOption(dataset), dryRun } : { names, dryRun });
    printReport({ json }, report, describeForgetting);
  });
