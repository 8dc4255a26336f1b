import { Command } from 'commander';
import { printReport, type ReportFlags } from './output.js';
import { locationOf, reportConfig, withStoreFlags, type StoreFlags } from './store-flags.js';

interface AttachFlags extends StoreFlags, ReportFlags {
  readonly as?: string;
}

export const attachCommand = withStoreFlags(new Command('attach'))
  .description('make a local folder for a store that exists, or tell one where its store is now')
  .argument('<repo>', 'a new or empty folder, or one that is attached to the same store')
  .option('--as <host>', 'take over from a host of the --store that is gone, with its live folders and its room')
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: AttachFlags, command: Command) => {
    const where = await locationOf(flags, command);
    if (!where.disks && !where.store) command.error('error: name the disks with --disk, or the bucket with --store');
    if (flags.as !== undefined && !where.store) command.error('error: --as is for hosts that share a --store');
    const { attachRepository } = await import('../repository/attach.js');
    const config = await attachRepository(repository, { ...where, host: flags.as });
    printReport(flags, reportConfig(config), () => [`Attached ${repository}`]);
  });
