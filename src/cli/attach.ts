import { Command, Option } from 'commander';
import { attachToStore } from '../api/init.js';
import { printWarning } from '../util/log.js';
import { printReport, type ReportFlags } from './output.js';
import { placeOf, withStoreFlags, type StoreFlags } from './store-flags.js';
import { parseDate } from './values.js';

interface AttachFlags extends StoreFlags, ReportFlags {
  readonly as?: string;
  readonly asOf?: Date;
}

export const attachCommand = withStoreFlags(new Command('attach'))
  .description('make a local folder for a store that exists, or tell one where its store is now')
  .argument('<repo>', 'a new or empty folder, or one that is attached to the same store')
  .option('--as <host>', 'take over from a host of the --store that is gone, with its live folders and its room')
  .addOption(
    new Option('--as-of <date>', "read a versioned bucket as it was, such as at '2024-03-01 18:30'")
      .argParser(parseDate)
      .conflicts('as'),
  )
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: AttachFlags, command: Command) => {
    const where = placeOf(flags, command);
    if (!where.disks && !where.store) command.error('error: name the disks with --disk, or the server with --store');
    if (flags.as !== undefined && !where.store) command.error('error: --as is for hosts that share a --store');
    if (flags.asOf && !where.store?.startsWith('s3:')) command.error('error: --as-of is for a --store in S3');

    const config = await attachToStore(
      repository,
      { ...where, host: flags.as, asOf: flags.asOf?.toISOString() },
      printWarning,
    );
    printReport(flags, config, () => [`Attached ${repository}`]);
  });
