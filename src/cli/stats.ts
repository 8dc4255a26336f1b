import { Command } from 'commander';
import { runOnWorkspace } from '../daemon/target.js';
import type { StatsReport } from '../repository/reports.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

function describe(stats: StatsReport): string[] {
  return alignColumns([
    ['Datasets', String(stats.datasets)],
    ['Snapshots', String(stats.snapshots)],
    ['In snapshots', formatSize(stats.logicalBytes)],
    ['Stored', formatSize(stats.storedBytes)],
    ['  live', formatSize(stats.liveBytes)],
    ['  dead, until compaction', formatSize(stats.deadBytes)],
    ['  leaked, estimated', formatSize(stats.leakedBytes)],
    ['Read from the store', `${formatSize(stats.storeBytesRead)} in ${stats.storeReads} reads`],
  ]);
}

export const statsCommand = new Command('stats')
  .description('show how much the snapshots hold and how much room they take')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(flags, await runOnWorkspace(target, 'stats'), describe);
  });
