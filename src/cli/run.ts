import { Command } from 'commander';
import { runBackup } from '../daemon/run-backup.js';
import { describeCommit, withCommitFlags, type CommitFlags } from './commit.js';
import { printProblems, printReport } from './output.js';

export const runCommand = withCommitFlags(new Command('run'))
  .description('run a command that writes a backup, and make a snapshot only if it succeeds')
  .usage('[options] <mnt/dataset> -- <command...>')
  .argument('<command...>', 'the program and its arguments; no shell is involved')
  .action(async (target: string, command: string[], flags: CommitFlags) => {
    const { status, report } = await runBackup(target, command, flags.label);
    process.exitCode = status;
    if (report === undefined) printProblems([`${command[0]} exited ${status}, so no snapshot is made`]);
    // Cron sends a mail for any output.
    else if (flags.json || process.stdout.isTTY) printReport(flags, report, describeCommit);
  });
