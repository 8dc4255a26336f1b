import { Command, Option } from 'commander';
import type { CopyStats, DatasetStats, StatsReport } from '../api/index.js';
import { formatAge, formatCount, formatSize } from '../util/wording.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { toPrometheus } from './prometheus.js';
import { openTarget } from './target.js';

function describeDataset({
  dataset,
  snapshots,
  newBytes,
  latest,
  newest,
  lastBackup,
  containers,
  utilisation,
}: DatasetStats): string[] {
  const spread = utilisation === null ? '' : `${containers} containers, ${Math.round(100 * utilisation)}% used`;
  return [
    dataset,
    String(snapshots),
    formatSize(newBytes),
    lastBackup ? formatAge(lastBackup) : 'never',
    newest.outcome,
    formatSize(latest.logicalBytes),
    spread,
  ];
}

function describeCopy({ path, automatic, lastCopy, snapshotsBehind, behindSince, failure }: CopyStats): string[] {
  const lag = behindSince ? `${formatCount(snapshotsBehind, 'snapshot')}, from ${formatAge(behindSince)}` : 'nothing';
  return [
    path,
    automatic ? 'yes' : 'no',
    lastCopy ? formatAge(lastCopy) : 'never',
    failure ? `${lag}: ${failure}` : lag,
  ];
}

function describe(stats: StatsReport): string[] {
  const sizes = Object.entries({
    [`In ${stats.snapshots} snapshots`]: stats.logicalBytes,
    '  saved by dedup and holes': stats.dedupSavedBytes,
    '  saved by deltas': stats.deltaSavedBytes,
    '  saved by compression': stats.compressionSavedBytes,
    Stored: stats.storedBytes,
    '  live': stats.liveBytes,
    '  parity and copies': stats.parityBytes,
    '  dead, until compaction': stats.deadBytes,
    '  leaked, estimated': stats.leakedBytes,
  });
  return [
    ...alignColumns([
      ...sizes.map(([name, size]) => [name, formatSize(size)]),
      ['Last scrub', stats.lastScrub ? formatAge(stats.lastScrub) : 'never'],
      ...(stats.lockedUntil ? [['Locked until', stats.lockedUntil]] : []),
      ...(stats.missingDisks > 0 ? [['Missing disks', `${stats.missingDisks}; run \`varve verify\``]] : []),
      ...(stats.damagedContainers > 0
        ? [['Damaged containers', `${stats.damagedContainers}; run \`varve verify\``]]
        : []),
    ]),
    '',
    ...alignColumns([
      ['DATASET', 'SNAPSHOTS', 'ADDED', 'LAST GOOD', 'NEWEST', 'LATEST SIZE', 'IT LIES IN'],
      ...stats.byDataset.map(describeDataset),
    ]),
    ...(stats.copies.length > 0
      ? ['', ...alignColumns([['COPY', 'AUTOMATIC', 'LAST COPIED', 'IT LACKS'], ...stats.copies.map(describeCopy)])]
      : []),
  ];
}

export const statsCommand = new Command('stats')
  .description('show where the room went, and how fragmented each dataset is')
  .argument('<target>', 'a mount point or a repository')
  .addOption(
    new Option(
      '--prometheus',
      "print the text format of Prometheus, for the node exporter's textfile folder",
    ).conflicts('json'),
  )
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags & { prometheus?: boolean }) => {
    const repository = await openTarget(target);
    const stats = await repository.stats();
    if (flags.prometheus) process.stdout.write(toPrometheus(stats, repository.path));
    else printReport(flags, stats, describe);
  });
