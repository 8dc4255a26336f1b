import { Command } from 'commander';
import { describeRule } from '../api/choices.js';
import type { RetentionReport } from '../api/index.js';
import { describeForgetting } from './forget.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { datasetOption, ruleOf, withRetentionFlags } from './retention-flags.js';
import { openTarget } from './target.js';

interface RetentionFlags extends ReportFlags {
  readonly dataset?: string;
  readonly off?: boolean;
  readonly dryRun?: boolean;
}

function describe(rules: RetentionReport): string[] {
  if (rules.length === 0) return ['No rule is stored: every snapshot stays until it is forgotten'];
  return alignColumns(rules.map(({ dataset, rule }) => [dataset ?? '(default)', describeRule(rule)]));
}

export const retentionCommand = withRetentionFlags(new Command('retention'))
  .description('show or store the rule by which snapshots are forgotten after each commit')
  .argument('<target>', 'a mount point or a repository')
  .option('--dataset <name>', "set this dataset's own rule; otherwise the default")
  .option('--off', 'remove the rule')
  .option('--dry-run', 'store nothing, and show what the rule would keep, and why')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: RetentionFlags, command: Command) => {
    const rule = ruleOf(command);
    if (rule && flags.off) command.error('error: give either a rule or --off');
    const repository = await openTarget(target);
    const scope = datasetOption(flags.dataset);
    const change = rule || flags.off ? { ...scope, rule: rule ?? null } : undefined;
    if (flags.dryRun) return printReport(flags, await repository.previewRetention(change ?? scope), describeForgetting);
    printReport(flags, await (change ? repository.setRetention(change) : repository.retention()), describe);
  });
