import { Command } from 'commander';
import { runBackup } from '../api/run.js';
import { printWarning } from '../util/log.js';
import { printCommit, tellOfWait, warnAbout, withCommitFlags, type CommitFlags } from './commit.js';
import { EXIT, printProblems } from './output.js';

/** Returns the command's exit status, and the one that its snapshot calls for if it has made one. */
export async function runAndReport(
  target: string,
  command: readonly string[],
  flags: CommitFlags & { readonly ignoresVanished?: boolean },
): Promise<{ status: number; ofSnapshot?: number }> {
  const { status, report } = await runBackup(target, command, {
    ...flags,
    onWait: tellOfWait,
    onWarning: printWarning,
  });
  if (report === null) return { status };
  if (report === undefined) {
    printProblems([`${command[0]} exited ${status}, so no snapshot is made`]);
    return { status };
  }
  if (flags.json || process.stdout.isTTY) printCommit(flags, report);
  return { status, ofSnapshot: warnAbout(report) };
}

export const runCommand = withCommitFlags(new Command('run'))
  .description('run a command that writes a backup, and make a snapshot only if it succeeds')
  .usage('[options] <mnt/dataset> -- <command...>')
  .argument('<command...>', 'the program and its arguments; no shell is involved')
  .action(async (target: string, command: string[], flags: CommitFlags) => {
    const { status, ofSnapshot } = await runAndReport(target, command, flags);
    process.exitCode = ofSnapshot === EXIT.damage ? ofSnapshot : status || ofSnapshot;
  });
