import { Command, Option } from 'commander';
import type { UndoReport } from '../api/setup-undo.js';
import type { ScheduledBackup, SetupReport } from '../api/setup.js';
import { printWarning } from '../util/log.js';
import { shellWord } from '../util/shell-word.js';
import { printReport, type ReportFlags } from './output.js';
import { selectionOf, withSelectionFlags, type SelectionFlags } from './selection-flags.js';

interface SetupFlags extends ReportFlags, SelectionFlags {
  readonly create?: boolean;
  readonly dataset?: string;
  readonly schedule?: string;
  readonly passwordFile?: string;
  readonly envFile?: string;
  readonly allowOther?: boolean;
  readonly dryRun?: boolean;
  readonly undo?: boolean;
}

const BACKUP_FLAGS = ['dataset', 'schedule', 'exclude', 'excludeFile', 'excludeCaches', 'oneFileSystem'] as const;
const MOUNT_FLAGS = ['create', 'passwordFile', 'envFile', 'allowOther'] as const;

function describeBackup({ dataset, isNewRule, rule, schedule, source, unit }: ScheduledBackup): string[] {
  return [
    rule === null
      ? `"${dataset}" has backups already, so no rule is stored and all of them stay; see \`varve retention\``
      : `${isNewRule ? 'Stored' : 'Kept'} the rule for "${dataset}": ${rule}`,
    `A backup of ${source} has started. Its schedule: ${schedule}`,
    `To watch it: journalctl ${process.getuid?.() === 0 ? '' : '--user '}-fu ${unit}`,
  ];
}

function describeSetup(report: SetupReport): string[] {
  const { backup, files, isNewRepository, mountPoint, repository } = report;
  if (report.dryRun)
    return [
      ...(isNewRepository ? [`Would make a repository in ${repository}`, ''] : []),
      ...files.flatMap(({ path, text }) => [
        `Would write ${path}:`,
        ...text.split('\n').map((line) => line && `  ${line}`),
        '',
      ]),
    ];
  return [
    ...(isNewRepository ? [`Made a repository in ${repository}`] : []),
    ...files.map(({ path }) => `Wrote ${path}`),
    ...(report.startedLingering ? ['Turned on lingering, so that these run while you are logged out'] : []),
    `${mountPoint} is mounted, and returns after a reboot`,
    ...(backup ? describeBackup(backup) : []),
    `To undo this: varve setup --undo ${shellWord(mountPoint)}`,
  ];
}

function describeUndo({ removed, stoppedLingering }: UndoReport, dryRun = false): string[] {
  return [
    ...removed.map((path) => `${dryRun ? 'Would remove' : 'Removed'} ${path}`),
    ...(stoppedLingering ? ['Turned lingering off again'] : []),
    'The repository stays, with its snapshots and its retention rules',
  ];
}

export const setupCommand = withSelectionFlags(new Command('setup'))
  .description('have systemd mount a volume at every boot, and back up a folder on a schedule')
  .usage('[options] <repo> <mnt> [source]\n       varve setup --undo <mnt> [source]')
  .argument('<repo>', 'the repository')
  .argument('[mnt]', 'a new or empty folder')
  .argument('[source]', 'a folder to back up; run this again for each further one')
  .option('--create', 'make the repository if there is none, encrypted if there is a --password-file')
  .option('--dataset <name>', "the dataset for the source (default: the source's last name)")
  .option('--schedule <times>', "such as hourly, 03:30 or 'Mon..Fri 18:00' (default: daily)")
  .option('--password-file <file>', 'the password of an encrypted repository')
  .option('--env-file <file>', 'NAME=VALUE lines, such as the keys of a bucket')
  .option('--allow-other', 'let other users in, as far as modes and ACLs allow')
  .addOption(
    new Option('--undo', 'remove what was set up for a mount point, or for one source').conflicts([
      ...BACKUP_FLAGS,
      ...MOUNT_FLAGS,
    ]),
  )
  .option('--dry-run', 'show what would be written or removed, and change nothing')
  .option('--json', 'print JSON')
  .action(
    async (
      first: string,
      second: string | undefined,
      third: string | undefined,
      flags: SetupFlags,
      command: Command,
    ) => {
      if (flags.undo) {
        if (third !== undefined) command.error('error: --undo takes <mnt> [source], and no repository');
        const { undoSetup } = await import('../api/setup-undo.js');
        const report = await undoSetup({ mountPoint: first, source: second, dryRun: flags.dryRun }, printWarning);
        return printReport(flags, report, () => describeUndo(report, flags.dryRun));
      }
      if (second === undefined) command.error("error: missing required argument 'mnt'");
      if (third === undefined && BACKUP_FLAGS.some((name) => flags[name] !== undefined))
        command.error('error: a dataset, a schedule and excludes need a <source>');
      const request = { ...flags, ...selectionOf(flags), repository: first, mountPoint: second, source: third };
      const { setUp } = await import('../api/setup.js');
      printReport(flags, await setUp(request, printWarning), describeSetup);
    },
  );
