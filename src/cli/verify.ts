import { Command } from 'commander';
import type { VerifyReport } from '../api/index.js';
import { formatSize } from '../util/wording.js';
import { EXIT, printReport, type ReportFlags } from './output.js';
import { explainTwoPasswords, passwordsFor } from './password.js';
import { withProgress } from './progress.js';
import { openTarget } from './target.js';

interface VerifyFlags extends ReportFlags {
  readonly repair?: boolean;
  readonly from?: string;
  readonly addRepairData?: boolean;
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
  .option('--repair', 'heal what repair data or parity allows, also onto an empty folder in the place of a lost disk')
  .option('--from <other>', 'with --repair: take what is still damaged or lost from a copy')
  .option('--add-repair-data', 'with --repair: let a repository in a single folder outlive bad sectors from now on')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: VerifyFlags, command: Command) => {
    const { repair, from, addRepairData } = flags;
    if (!repair && (addRepairData || from !== undefined))
      command.error('error: --from and --add-repair-data need --repair');
    const passwords = from === undefined ? undefined : await passwordsFor(target, from);
    const repository = await openTarget(target, passwords?.first);
    const options = { repair, from, addRepairData, password: passwords?.second };
    const verifying = withProgress((onProgress) => repository.verify({ ...options, onProgress }));
    const report = await (passwords ? verifying.catch(explainTwoPasswords) : verifying);
    printReport(flags, report, describe);
    if (!report.ok) process.exitCode = EXIT.damage;
  });
