import { Command } from 'commander';
import { runOnArchive, runOnWorkspace } from '../daemon/target.js';
import type { VerifyReport } from '../repository/verify.js';
import { describeError } from '../support/errors.js';
import { EXIT, printProblems, printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

function describe(report: VerifyReport): string[] {
  const checked = `${report.snapshots} snapshots, ${report.containers} containers, ${formatSize(report.bytesRead)}`;
  return [
    ...report.problems,
    ...report.damagedPaths.map((path) => `damaged: ${path}`),
    report.ok ? `No damage in ${checked}` : `Damage found in ${checked}: ${report.damagedPathCount} paths are hit`,
  ];
}

export const verifyCommand = new Command('verify')
  .description('read all stored data and check every snapshot')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    const report = await runOnArchive(target, 'verify');
    printReport(flags, report, describe);
    if (!report.ok) process.exitCode = EXIT.damage;
    if (report.damagedFrames.length === 0) return;
    await runOnWorkspace(target, 'noteDamage', report.damagedFrames).catch((error) =>
      printProblems([`new backups may still refer to the damaged data: ${describeError(error)}`]),
    );
  });
