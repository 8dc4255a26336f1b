import { Command } from 'commander';
import type { ImportedSnapshot, ImportReport, ImportTool } from '../api/index.js';
import { tuneMemoryForCommand } from '../native/memory.js';
import { formatCount, formatSize } from '../util/wording.js';
import { EXIT, printLines, printProblems, printReport, type ReportFlags } from './output.js';
import { clearProgress, withProgress } from './progress.js';
import { untilSignal } from './signals.js';
import { openTarget } from './target.js';

interface ImportFlags extends ReportFlags {
  readonly fromRestic?: string;
  readonly fromBorg?: string;
  readonly fromFolders?: string;
  readonly dataset: string;
  readonly match?: string;
  readonly dryRun?: boolean;
}

const INTERRUPTION = { name: 'the import', advice: 'run it again for the snapshots that are still missing' };

function printImported({ json, dataset }: ImportFlags, { name, snapshot, problems }: ImportedSnapshot): void {
  clearProgress();
  printProblems(problems.map((problem) => `${name}${snapshot ? '' : ' is not imported'}: ${problem}`));
  if (snapshot && !json) printLines([`${name} is now ${dataset}/${snapshot}`]);
}

function describeImport({ snapshots, bytesThere, bytesHere }: ImportReport, dryRun = false): string[] {
  const withStatus = (wanted: ImportedSnapshot['status']): ImportedSnapshot[] =>
    snapshots.filter(({ status }) => status === wanted);
  const { length: presentCount } = withStatus('present');
  const { length: failedCount } = withStatus('failed');
  const counts = [
    `${dryRun ? 'Would import' : 'Imported'} ${formatCount(withStatus(dryRun ? 'waiting' : 'imported').length, 'snapshot')}`,
    ...(presentCount > 0 ? [`${presentCount} came earlier`] : []),
    ...(failedCount > 0 ? [`${failedCount} failed`] : []),
  ];
  const there = bytesThere === null ? '' : `${formatSize(bytesThere)} there, and `;
  const room = bytesHere === null ? '' : `. They take ${there}${formatSize(bytesHere)} here`;
  return [...withStatus('waiting').map(({ name, time }) => `${time}  ${name}`), counts.join('; ') + room];
}

export const importCommand = new Command('import')
  .description("bring another tool's snapshots over, with their dates")
  .argument('<target>', 'a mount point or a repository')
  .option('--from-restic <repo>', 'a restic repository, read with the restic command')
  .option('--from-borg <repo>', 'a borg repository, read with the borg command')
  .option('--from-folders <folder>', 'a folder of dated folders, as rsnapshot and Back In Time make')
  .requiredOption('--dataset <name>', 'the dataset whose history they join; its live folder stays as it is')
  .option('--match <glob>', 'only those with such a name, or for restic such a HOST:PATH; quote it')
  .option('--dry-run', 'list what would be imported')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ImportFlags, command: Command) => {
    const { dataset, match, dryRun } = flags;
    const paths = { restic: flags.fromRestic, borg: flags.fromBorg, folders: flags.fromFolders };
    const [from, other] = Object.entries(paths).filter(([, path]) => path !== undefined) as [ImportTool, string][];
    if (from === undefined || other) command.error('error: give one of --from-restic, --from-borg and --from-folders');
    tuneMemoryForCommand();
    const repository = await openTarget(target);
    const options = { match, dryRun, onImported: (snapshot: ImportedSnapshot) => printImported(flags, snapshot) };
    const report = await untilSignal(INTERRUPTION, (signal) =>
      withProgress((onProgress) => repository.import(...from, dataset, { ...options, signal, onProgress })),
    );
    if (report === undefined) return;
    printReport(flags, report, () => describeImport(report, dryRun));
    if (report.forgottenByRule > 0 && !dryRun)
      printProblems([`remember that the stored rule would forget ${formatCount(report.forgottenByRule, 'snapshot')}`]);
    const flawed = report.snapshots.filter(({ outcome }) => outcome === 'errors');
    for (const { name, snapshot } of flawed.filter(({ status }) => status === 'present'))
      printProblems([`${name} came earlier with errors; to import it again, forget ${dataset}/${snapshot} first`]);
    if (flawed.length > 0) process.exitCode = EXIT.filesMissing;
    if (report.snapshots.some(({ status }) => status === 'failed')) process.exitCode = EXIT.failed;
  });
