import { Command, InvalidArgumentError } from 'commander';
import { splitDatasetPath } from '../api/commit.js';
import { assertNoHookLoop } from '../api/hooks.js';
import type { CommitReport, SnapshotReport } from '../api/index.js';
import { faultOfLabel } from '../util/labels.js';
import { formatSize } from '../util/wording.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export interface CommitFlags extends ReportFlags {
  readonly label?: string;
}

export function parseLabel(label: string): string {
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

function describeCommit({ dataset, snapshot, logicalBytes, newBytes }: SnapshotReport): string[] {
  return [`${dataset}/${snapshot}: ${formatSize(logicalBytes)}, of which ${formatSize(newBytes)} new`];
}

export function printCommit(flags: ReportFlags, report: CommitReport): void {
  printReport(flags, { ...report, doubt: undefined }, describeCommit);
}

/** Only on a terminal, since cron sends a mail for any output. */
export function tellOfWait(pid: number): void {
  if (process.stderr.isTTY) printProblems([`waiting for process ${pid}, of another run on this dataset`]);
}

/** Says what is wrong with a new snapshot, and returns the exit status for that. */
export function warnAbout(report: CommitReport, lacks = 'without the files named above'): number {
  const { dataset, snapshot, outcome, cause, problems = [], damagedFiles, shock, files, doubt } = report;
  const name = `${dataset}/${snapshot}`;
  if (doubt) printProblems([`${name} counts as complete now, although ${doubt} before`]);
  if (shock) {
    const what = files === 0 ? `${name} has no files; is the source's disk mounted?` : `in ${name}, ${shock}.`;
    printProblems([`${what} No stored rule forgets the snapshot before it for 30 days`]);
  }
  if (damagedFiles > 0) {
    const advice = 'copy them again in full, as with rsync --ignore-times --whole-file';
    printProblems([...problems, `${name} is made, but ${cause}; ${advice}`]);
    return EXIT.damage;
  }
  if (outcome === 'errors') printProblems([`${name} is made ${lacks}, as ${cause}`]);
  if (outcome === 'interrupted') printProblems([`${name} is no whole backup, as ${cause}; run it again`]);
  return outcome === 'errors' ? EXIT.filesMissing : outcome === 'interrupted' ? EXIT.failed : 0;
}

export const commitCommand = withCommitFlags(new Command('commit'))
  .description('make a snapshot of a live folder now')
  .action(async (target: string, flags: CommitFlags) => {
    const { mountPoint, dataset } = await splitDatasetPath(target);
    await assertNoHookLoop(mountPoint);
    const report = await (await openTarget(mountPoint)).commit(dataset, { label: flags.label });
    printCommit(flags, report);
    process.exitCode = warnAbout(report);
  });
