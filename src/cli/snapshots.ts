import { Command } from 'commander';
import { runOnArchive } from '../daemon/target.js';
import type { SnapshotReport } from '../repository/reports.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

function describe(snapshots: readonly SnapshotReport[]): string[] {
  const rows = snapshots.map(({ dataset, snapshot, reason, entries, logicalBytes, newBytes, pinned }) => [
    `${dataset}/${snapshot}`,
    reason,
    String(entries),
    formatSize(logicalBytes),
    formatSize(newBytes),
    pinned ? 'pinned' : '',
  ]);
  return alignColumns([['SNAPSHOT', 'MADE', 'ENTRIES', 'SIZE', 'NEW'], ...rows]);
}

export const snapshotsCommand = new Command('snapshots')
  .description('list the snapshots')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(flags, await runOnArchive(target, 'snapshots'), describe);
  });
