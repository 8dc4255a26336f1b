import { Command } from 'commander';
import { requestCommit } from '../daemon/commit-request.js';
import { printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

export const commitCommand = new Command('commit')
  .description('make a snapshot of a live folder now')
  .argument('<mnt/dataset>', 'a top-level folder of a mounted volume')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(flags, await requestCommit(target), ({ dataset, snapshot, logicalBytes, newBytes }) => [
      `${dataset}/${snapshot}: ${formatSize(logicalBytes)}, of which ${formatSize(newBytes)} new`,
    ]);
  });
