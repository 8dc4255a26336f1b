import { Command } from 'commander';
import type { VerifyReport } from '../api/index.js';
import { EXIT, printReport, type ReportFlags } from './output.js';
import { withProgress } from './progress.js';
import { openTarget } from './target.js';
import { formatSize } from './values.js';

interface VerifyFlags extends ReportFlags {
  readonly repair?: boolean;
}

function describe(report: VerifyReport): string[] {
  const checked = `${report.snapshots} snapshots, ${report.containers} containers, ${formatSize(report.bytesRead)}`;
  const outcome = report.ok
    ? `No damage ${report.repairCount > 0 ? 'is left ' : ''}in ${checked}`
    : `Damage found in ${checked}: ${report.damagedPathCount} paths are hit`;
  return [
    ...report.repairs.map((repair) => `repaired: ${repair}`),
    ...report.problems,
    ...report.damagedPaths.map((path) => `damaged: ${path}`),
    outcome,
  ];
}

export const verifyCommand = new Command('verify')
  .description('read all stored data and check every snapshot')
  .argument('<target>', 'a mount point or a repository')
  .option('--repair', 'heal what parity or a copy allows, also onto an empty folder in the place of a lost disk')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: VerifyFlags) => {
    const repository = await openTarget(target);
    const report = await withProgress((onProgress) => repository.verify({ repair: flags.repair, onProgress }));
    printReport(flags, report, describe);
    if (!report.ok) process.exitCode = EXIT.damage;
  });
