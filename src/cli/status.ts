import { Command } from 'commander';
import type { DatasetStatus, StatusReport } from '../api/index.js';
import { describeSince, describeStore, describeVerdict } from '../api/status-wording.js';
import { statusOfAll } from '../api/status.js';
import { printWarning } from '../util/log.js';
import { formatAge, formatSize } from '../util/wording.js';
import { alignColumns, EXIT, printReport, type ReportFlags } from './output.js';
import { askPassword } from './password.js';
import { openTarget } from './target.js';
import { parseDurationMs } from './values.js';

interface StatusFlags extends ReportFlags {
  readonly maxAge?: number;
  readonly dataset?: string;
}

function describeDataset(status: DatasetStatus): string[] {
  const { dataset, lastBackup, newest, snapshots } = status;
  const size = newest ? formatSize(newest.logicalBytes) : '';
  return [dataset, lastBackup ? formatAge(lastBackup) : 'never', size, String(snapshots), describeSince(status)];
}

function describe(status: StatusReport): string[] {
  const { repository, mountPoint, datasets, problems, room } = status;
  const table = [['DATASET', 'LAST GOOD BACKUP', 'SIZE', 'SNAPSHOTS', 'TROUBLE'], ...datasets.map(describeDataset)];
  return [
    mountPoint === null ? `${repository}, not mounted` : `${repository}, mounted on ${mountPoint}`,
    ...(datasets.length > 0 ? ['', ...alignColumns(table)] : []),
    ...(datasets.length > 0 || room ? ['', ...alignColumns(describeStore(status))] : []),
    '',
    describeVerdict(status),
    ...problems.flatMap(({ problem, fix }) => [`  - ${problem}`, `      ${fix}`]),
  ];
}

export const statusCommand = new Command('status')
  .description('show whether the backups are good, and how to mend what is not')
  .argument('[target]', 'a mount point or a repository (default: each volume that is mounted or set up)')
  .option('--max-age <time>', 'a last good backup that is older, such as 26h, is a problem', parseDurationMs)
  .option('--dataset <name>', 'leave out the other datasets; it needs a <target>')
  .option('--json', 'print JSON')
  .action(async (target: string | undefined, flags: StatusFlags, command: Command) => {
    if (target === undefined && flags.dataset !== undefined) command.error('error: --dataset needs a <target>');
    if (flags.maxAge === 0) command.error('error: --max-age must be above zero');
    const options = { maxAgeMs: flags.maxAge, dataset: flags.dataset };
    const reports =
      target === undefined
        ? await statusOfAll(options, { password: askPassword, onWarning: printWarning })
        : [await (await openTarget(target)).status(options)];
    const lines = (): string[] =>
      reports.flatMap((report, position) => [...(position > 0 ? ['', ''] : []), ...describe(report)]);
    printReport(flags, target === undefined ? reports : reports[0], lines);
    const kinds = reports.flatMap(({ problems }) => problems.map(({ kind }) => kind));
    if (kinds.length > 0) process.exitCode = kinds.includes('damage') ? EXIT.damage : EXIT.failed;
  });
