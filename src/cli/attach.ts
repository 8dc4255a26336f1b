import { Command } from 'commander';
import { printReport, type ReportFlags } from './output.js';
import { locationOf, reportConfig, withStoreFlags, type StoreFlags } from './store-flags.js';

export const attachCommand = withStoreFlags(new Command('attach'))
  .description('make a local folder for a store that exists, or tell one where its disks are now')
  .argument('<repo>', 'a new or empty folder, or one that is attached to the same store')
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: StoreFlags & ReportFlags, command: Command) => {
    const where = await locationOf(flags);
    if (where.disks === undefined) command.error('error: name the disks with --disk');
    const { attachRepository } = await import('../repository/attach.js');
    printReport(flags, reportConfig(await attachRepository(repository, where)), () => [`Attached ${repository}`]);
  });
