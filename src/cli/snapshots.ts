import { Command } from 'commander';
import type { SnapshotReport } from '../api/index.js';
import { formatAge, formatSize } from '../util/wording.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

function describe(snapshots: readonly SnapshotReport[]): string[] {
  const isShared = snapshots.some(({ host }) => host);
  const rows = snapshots.map(
    ({
      dataset,
      snapshot,
      time,
      reason,
      outcome = 'unknown',
      shock,
      files,
      logicalBytes,
      newBytes,
      host,
      label,
      pinned,
      purged,
    }) => [
      `${dataset}/${snapshot}`,
      formatAge(time),
      reason,
      outcome,
      String(files),
      formatSize(logicalBytes),
      formatSize(newBytes),
      ...(isShared ? [host ?? ''] : []),
      [label ?? [], pinned ? '(pinned)' : [], purged ? '(a path is purged)' : [], shock ? `(shock: ${shock})` : []]
        .flat()
        .join(' '),
    ],
  );
  return alignColumns([
    ['SNAPSHOT', 'WHEN', 'WHY', 'OUTCOME', 'FILES', 'SIZE', 'NEW', ...(isShared ? ['HOST'] : []), 'LABEL'],
    ...rows,
  ]);
}

export const snapshotsCommand = new Command('snapshots')
  .description('list the snapshots')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(flags, await (await openTarget(target)).snapshots(), describe);
  });
