import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Command } from 'commander';
import type { PurgeReport } from '../api/index.js';
import { UserError } from '../util/errors.js';
import { formatCount, formatSize } from '../util/wording.js';
import { alignColumns, EXIT, printLines, printProblems, printReport, type ReportFlags } from './output.js';
import { untilSignal } from './signals.js';
import { openTarget } from './target.js';

interface PurgeFlags extends ReportFlags {
  readonly dryRun?: boolean;
  readonly thorough?: boolean;
  readonly yes?: boolean;
}

const INTERRUPTION = { name: 'the purge', advice: 'every snapshot is whole; run it again to finish' };

const OLDER_VERSIONS =
  'a version from a forgotten snapshot may stay as the base of a delta: for a secret, add --thorough';

function placesOf({ snapshots, isInLiveFolder }: PurgeReport): string {
  return `${formatCount(snapshots.length, 'snapshot')}${isInLiveFolder ? ' and the live folder' : ''}`;
}

function describeRemains(report: PurgeReport): string[] {
  const { otherFiles, otherHostsSnapshots: ofOthers, sharedContainers, copies, isOnServer } = report;
  const remains = [
    ...otherFiles.map((file) => `${file} has some or all of the same bytes, and keeps them`),
    ...(ofOthers.length > 0
      ? [`it is in ${formatCount(ofOthers.length, 'snapshot')} of other hosts: purge it there`]
      : []),
    ...(sharedContainers > 0 ? [`other hosts use ${formatCount(sharedContainers, 'container')} with its bytes`] : []),
    ...copies.map((copy) => `the copy in ${copy} stays as it is: purge it there too`),
    ...(isOnServer ? ['the server may keep old versions of its objects, as Object Lock does'] : []),
    ...(report.thorough ? [] : [OLDER_VERSIONS]),
    'the index may keep its name, its fingerprints and its last written bytes, until RocksDB rewrites those files',
    'the next backup takes it in again, unless it is excluded or gone from the source',
  ];
  return ['What remains:', ...remains.map((line) => `  - ${line}`)];
}

function describePlan(plan: PurgeReport): string[] {
  const { dataset, path, snapshots, isInLiveFolder } = plan;
  const rows = snapshots.map(({ snapshot, files, logicalBytes }) => [
    `  ${dataset}/${snapshot}`,
    formatCount(files, 'file'),
    formatSize(logicalBytes),
  ]);
  const isRest = snapshots.length === 0 && !isInLiveFolder && plan.otherHostsSnapshots.length === 0;
  return [
    isRest
      ? `No snapshot has ${dataset}/${path} now. Would erase what is left of it`
      : `Would remove ${dataset}/${path} from ${placesOf(plan)}`,
    ...alignColumns(rows),
    ...describeRemains(plan),
  ];
}

function describeResult(report: PurgeReport): string[] {
  const { dataset, path, freedBytes } = report;
  if (report.snapshots.length === 0 && !report.isInLiveFolder)
    return [`No snapshot had ${dataset}/${path}. Erased what was left, and freed ${formatSize(freedBytes)}`];
  return [`Removed ${dataset}/${path} from ${placesOf(report)}, and freed ${formatSize(freedBytes)}`];
}

async function assertConfirmed(): Promise<void> {
  const lines = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write('This cannot be undone. Type "yes" to go on: ');
  const [answer = ''] = (await Promise.race([once(lines, 'line'), once(lines, 'close')])) as string[];
  lines.close();
  if (answer.trim().toLowerCase() !== 'yes') throw new UserError('FAILED', 'nothing is purged');
}

export const purgeCommand = new Command('purge')
  .description('remove a path from every snapshot of a dataset, and erase its bytes')
  .argument('<target>', 'a mount point or a repository')
  .argument('<path>', 'DATASET/PATH: a file, or a folder with all in it; no pattern')
  .option('--dry-run', 'only show what would go, and what would remain')
  .option(
    '--thorough',
    'for a secret: also erase versions from forgotten snapshots that other files are deltas against',
  )
  .option('--yes', 'do not ask')
  .option('--json', 'print JSON; it needs --yes or --dry-run')
  .action(async (target: string, path: string, flags: PurgeFlags, command: Command) => {
    const { thorough } = flags;
    const asks = !flags.yes && !flags.dryRun;
    if (asks && flags.json) command.error('error: --json needs --yes or --dry-run');
    const repository = await openTarget(target);
    if (asks || flags.dryRun)
      printReport(flags, await repository.purge(path, { dryRun: true, thorough }), describePlan);
    if (flags.dryRun) return;
    if (asks && !process.stdin.isTTY)
      throw new UserError('FAILED', 'nothing is purged, as there is no terminal to ask on', 'add --yes');
    if (asks) await assertConfirmed();

    const report = await untilSignal(INTERRUPTION, (signal) => repository.purge(path, { thorough, signal }));
    if (report === undefined) return;
    printReport(flags, report, describeResult);
    if (!flags.json) printLines(describeRemains(report));
    if (report.unfinished === null) return;
    printProblems([`some of its bytes are still in the store: ${report.unfinished}; then run this again`]);
    process.exitCode = EXIT.failed;
  });
