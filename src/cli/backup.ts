import { basename, resolve } from 'node:path';
import { Command, Option } from 'commander';
import { assertNoHookLoop, tellOfFailedBackup } from '../api/hooks.js';
import type { BackupReport, BackupSource, Previewed, Repository } from '../api/index.js';
import { tuneMemoryForCommand } from '../native/memory.js';
import { problemOf } from '../util/errors.js';
import { printWarning } from '../util/log.js';
import { formatCount, formatSize } from '../util/wording.js';
import { parseLabel, tellOfWait, warnAbout, type CommitFlags } from './commit.js';
import { printLines, printList, printProblems, printReport } from './output.js';
import { withProgress } from './progress.js';
import { selectionOf, withSelectionFlags, type SelectionFlags } from './selection-flags.js';
import { untilSignal } from './signals.js';
import { openTarget } from './target.js';
import { parseDate } from './values.js';

interface BackupFlags extends CommitFlags, SelectionFlags {
  readonly dataset?: string;
  readonly time?: Date;
  readonly tar?: boolean;
  readonly allowEmpty?: boolean;
  readonly reread?: boolean;
  readonly dryRun?: boolean;
  readonly quiet?: boolean;
}

const INTERRUPTION = { name: 'the backup', advice: 'no snapshot is made, and the next backup goes on from here' };

async function printPreview(repository: Repository, source: BackupSource, flags: BackupFlags): Promise<void> {
  const sums = { files: 0, bytes: 0, leftOut: 0 };
  const describe = ({ path, isFolder, size, leftOut }: Previewed): string => {
    if (leftOut) sums.leftOut++;
    else if (!isFolder) [sums.files, sums.bytes] = [sums.files + 1, sums.bytes + size];
    return `${leftOut ? '-' : '+'} ${path}${isFolder ? '/' : ''}${leftOut ? `  (${leftOut})` : ''}`;
  };
  await printList(flags, repository.previewBackup(source, selectionOf(flags)), describe);
  const taken = `${formatCount(sums.files, 'file')}, ${formatSize(sums.bytes)}`;
  if (!flags.json) printLines([`Would back up ${taken}, and leave out the ${sums.leftOut} marked with -`]);
}

function describeBackup(report: BackupReport, durationMs: number): string {
  const { dataset, snapshot, files, logicalBytes, readBytes, newBytes } = report;
  const amounts = `${formatCount(files, 'file')}, ${formatSize(logicalBytes)}`;
  const work = `read ${formatSize(readBytes)}, of which ${formatSize(newBytes)} new`;
  return `${dataset}/${snapshot}: ${amounts}; ${work}, in ${(durationMs / 1000).toFixed(1)} s`;
}

async function backUp(repository: Repository, source: BackupSource, flags: BackupFlags): Promise<void> {
  const { dataset, label, time, allowEmpty, reread, json, quiet } = flags;
  const options = { ...selectionOf(flags), dataset, label, time, allowEmpty, reread, onWait: tellOfWait };
  const startMs = performance.now();
  const report = await untilSignal(INTERRUPTION, (signal) =>
    quiet
      ? repository.backup(source, { ...options, signal })
      : withProgress((onProgress) => repository.backup(source, { ...options, signal, onProgress })),
  );
  if (report === undefined) return;
  const { problems, problemCount, damagedFiles } = report;
  if (damagedFiles === 0) printProblems(problems);
  if (problemCount > problems.length) printProblems([`and ${problemCount - problems.length} more`]);
  process.exitCode = warnAbout(report, 'with errors');
  if (json || !quiet) printReport(flags, report, () => [describeBackup(report, performance.now() - startMs)]);
}

export const backupCommand = withSelectionFlags(new Command('backup'))
  .description('make a snapshot of a folder or a tar stream, with or without a mount')
  .argument('<target>', 'a mount point or a repository')
  .argument('[source]', 'a folder or a file; none with --tar')
  .option('--dataset <name>', "the dataset whose live folder becomes equal to it (default: the source's last name)")
  .addOption(new Option('--tar', 'read a tar stream from stdin').conflicts(['excludeCaches', 'oneFileSystem']))
  .option('--dry-run', 'list what would be taken and left out, and change nothing')
  .option('--allow-empty', 'go on although the source is empty and the dataset is not')
  .option('--reread', 'read every file, also those that seem unchanged')
  .option('--label <name>', 'a second name for the snapshot, shown as a symlink beside it', parseLabel)
  .option('--time <date>', "the snapshot's date, such as 2024-03-01 or '2024-03-01 18:30'", parseDate)
  .option('-q, --quiet', 'print only problems')
  .option('--json', 'print JSON')
  .action(async (target: string, path: string | undefined, flags: BackupFlags, command: Command) => {
    if ((path === undefined) !== (flags.tar ?? false)) command.error('error: give either <source> or --tar');
    if (flags.tar && !flags.dryRun && flags.dataset === undefined) command.error('error: --tar needs --dataset');
    if (flags.tar && process.stdin.isTTY) command.error('error: --tar reads from a pipe or a file, not a terminal');
    if (!flags.dryRun) await assertNoHookLoop(target);
    tuneMemoryForCommand();
    try {
      await (flags.dryRun ? printPreview : backUp)(await openTarget(target), path ?? process.stdin, flags);
    } catch (error) {
      const dataset = flags.dataset ?? basename(resolve(path ?? ''));
      if (!flags.dryRun) await tellOfFailedBackup(target, { dataset, failure: problemOf(error) }, printWarning);
      throw error;
    } finally {
      // A writer that has more to say would keep this process alive.
      if (flags.tar) process.stdin.destroy();
    }
  });
