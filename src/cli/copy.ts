import { Command, Option } from 'commander';
import type { CopiedSnapshot, CopyReport } from '../api/index.js';
import { tuneMemoryForCommand } from '../native/memory.js';
import { KIB, sumOf } from '../util/bytes.js';
import { formatCount, formatSize } from '../util/wording.js';
import { EXIT, printLines, printProblems, printReport, type ReportFlags } from './output.js';
import { explainTwoPasswords, passwordsFor } from './password.js';
import { withProgress } from './progress.js';
import { untilSignal } from './signals.js';
import { openTarget } from './target.js';
import { sizeBetween } from './values.js';

interface CopyFlags extends ReportFlags {
  readonly dataset?: string;
  readonly limit?: number;
  readonly automatic?: boolean;
  readonly off?: boolean;
  readonly quiet?: boolean;
}

const INTERRUPTION = { name: 'the copy', advice: 'run it again, and it goes on from here' };
const OTHERS: [CopiedSnapshot['status'], string][] = [
  ['present', 'there already'],
  ['forgotten', 'forgotten there, and sent again only by name'],
  ['vanished', 'forgotten here meanwhile'],
  ['damaged', 'damaged'],
  ['refused', 'refused'],
];

function describe({ snapshots }: CopyReport): string[] {
  const withStatus = (wanted: string): CopiedSnapshot[] => snapshots.filter(({ status }) => status === wanted);
  const copied = withStatus('copied');
  const added = formatSize(sumOf(copied, ({ newBytes }) => newBytes));
  const others = OTHERS.filter(([status]) => withStatus(status).length > 0);
  const counts = others.map(([status, text]) => `${withStatus(status).length} ${text}`);
  return [
    ...copied.map(({ dataset, snapshot }) => `copied ${dataset}/${snapshot}`),
    [`Copied ${formatCount(copied.length, 'snapshot')}, with ${added} new`, ...counts].join('; '),
  ];
}

/** Returns the exit status. */
function warnAbout(report: CopyReport, from: string, to: string): number {
  const { snapshots, damagedRecords, forgottenByRule, isCopyDamaged } = report;
  const failed = snapshots.filter(({ problem }) => problem !== null);
  const isSourceDamaged = damagedRecords.length > 0 || failed.some(({ status }) => status === 'damaged');
  printProblems([
    ...failed.map(({ dataset, snapshot, problem }) => `${dataset}/${snapshot} is not copied: ${problem}`),
    ...damagedRecords.map((line) => `a record is not copied: ${line}`),
  ]);
  if (forgottenByRule > 0)
    printProblems([
      `the stored rule of ${to} forgets ${forgottenByRule} of them at once; to keep one, pin it and copy it by name`,
    ]);
  if (isSourceDamaged) printProblems([`run \`varve verify\` on ${from}`]);
  if (isCopyDamaged) printProblems([`${to} is damaged; run \`varve verify --repair\` on it, with --from ${from}`]);
  return isSourceDamaged || isCopyDamaged ? EXIT.damage : failed.length > 0 ? EXIT.failed : 0;
}

export const copyCommand = new Command('copy')
  .description('send another repository the snapshots that it has not had')
  .argument('<from>', 'a mount point or a repository')
  .argument('<to>', 'another, with any store and password')
  .argument('[snapshots...]', 'only these, as DATASET/NAME')
  .option('--dataset <name>', 'only the snapshots of this dataset')
  .option('--limit <size>', 'the bytes per second, on average', sizeBetween(16 * KIB))
  .option('--automatic', 'also copy after each good backup from now on')
  .addOption(
    new Option('--off', 'copy nothing, and no longer copy there or show it in `varve stats`').conflicts([
      'automatic',
      'dataset',
      'limit',
    ]),
  )
  .option('-q, --quiet', 'print only problems')
  .option('--json', 'print JSON')
  .action(async (from: string, to: string, names: string[], flags: CopyFlags, command: Command) => {
    const { automatic, dataset, json, limit: bytesPerSecond, off, quiet } = flags;
    if (names.length > 0 && (automatic || off || dataset !== undefined))
      command.error('error: --dataset, --automatic and --off go without the names of snapshots');
    tuneMemoryForCommand();
    const passwords = await passwordsFor(from, to);
    const repository = await openTarget(from, passwords.first);
    if (off) {
      await repository.forgetCopy(to);
      return printReport(flags, {}, () => (quiet ? [] : [`No longer copying to ${to}; its snapshots stay`]));
    }
    const choices = { names: names.length > 0 ? names : undefined, dataset, bytesPerSecond, automatic };
    const options = { ...choices, password: passwords.second, passwordFile: passwords.secondFile };
    const report = await untilSignal(INTERRUPTION, (signal) =>
      quiet
        ? repository.copyTo(to, { ...options, signal })
        : withProgress((onProgress) => repository.copyTo(to, { ...options, signal, onProgress })),
    ).catch(explainTwoPasswords);
    if (report === undefined) return;
    if (json || !quiet) printReport(flags, report, describe);
    if (automatic && !json && !quiet)
      printLines([`From now on, each good backup${dataset === undefined ? '' : ` of ${dataset}`} is copied to ${to}`]);
    process.exitCode = warnAbout(report, from, to);
  });
