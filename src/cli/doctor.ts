import { Command } from 'commander';
import type { Check } from '../api/doctor.js';
import { EXIT, printReport, type ReportFlags } from './output.js';

function describe(checks: readonly Check[]): string[] {
  return checks.flatMap(({ check, status, detail, problem, fix }) =>
    status === 'ok'
      ? `ok       ${check}${detail ? `: ${detail}` : ''}`
      : [`${status.padEnd(8)} ${check}: ${problem}`, `         fix: ${fix}`],
  );
}

export const doctorCommand = new Command('doctor')
  .description('check what varve needs of this machine, and say how to fix what is missing')
  .option('--json', 'print JSON')
  .action(async (flags: ReportFlags) => {
    const checks = await (await import('../api/doctor.js')).examine();
    printReport(flags, checks, describe);
    if (checks.some(({ status }) => status === 'failed')) process.exitCode = EXIT.failed;
  });
