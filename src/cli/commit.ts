import { Command, InvalidArgumentError } from 'commander';
import { requestCommit } from '../daemon/commit-request.js';
import type { SnapshotReport } from '../repository/reports.js';
import { faultOfLabel } from '../support/labels.js';
import { printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

export interface CommitFlags extends ReportFlags {
  readonly label?: string;
}

function parseLabel(label: string): string {
  const fault = faultOfLabel(label);
  if (fault) throw new InvalidArgumentError(fault);
  return label;
}

export function withCommitFlags(command: Command): Command {
  return command
    .argument('<mnt/dataset>', 'a top-level folder of a mounted volume')
    .option('--label <name>', 'a second name for the snapshot, shown as a symlink beside it', parseLabel)
    .option('--json', 'print JSON');
}

export function describeCommit({ dataset, snapshot, logicalBytes, newBytes }: SnapshotReport): string[] {
  return [`${dataset}/${snapshot}: ${formatSize(logicalBytes)}, of which ${formatSize(newBytes)} new`];
}

export const commitCommand = withCommitFlags(new Command('commit'))
  .description('make a snapshot of a live folder now')
  .action(async (target: string, flags: CommitFlags) => {
    printReport(flags, await requestCommit(target, flags.label), describeCommit);
  });
