import { Command, Option } from 'commander';
import { MAX_DATA_DISKS, MAX_PARITY_DISKS, REWRITE_NAMES, type RepositoryConfig } from '../api/choices.js';
import { createRepository } from '../api/init.js';
import { KIB, MIB } from '../util/bytes.js';
import { printWarning } from '../util/log.js';
import { printReport, type ReportFlags } from './output.js';
import { askNewPassword } from './password.js';
import { placeOf, withStoreFlags, type StoreFlags } from './store-flags.js';
import { countBetween, parseDurationMs, sizeBetween } from './values.js';

interface InitFlags extends ReportFlags, StoreFlags {
  readonly encrypt?: boolean;
  readonly parity?: number;
  readonly dedupScope: RepositoryConfig['dedupScope'];
  readonly dedup: RepositoryConfig['dedup'];
  readonly containerSize?: number;
  readonly compression: RepositoryConfig['compression'];
  readonly rewrite: RepositoryConfig['rewrite'];
  readonly delta: boolean;
  readonly repairData: boolean;
  readonly seekTime?: number;
  readonly bandwidth?: number;
}

function checkDisks({ disk, parity }: InitFlags, command: Command): void {
  if (disk === undefined && parity !== undefined) command.error('error: --parity needs the disks, each with --disk');
  const dataDisks = (disk?.length ?? 2) - (parity ?? 1);
  if (dataDisks < 1) command.error('error: give more disks than --parity, which is 1 by default');
  if (dataDisks > MAX_DATA_DISKS)
    command.error(`error: there can be at most ${MAX_DATA_DISKS} disks beside those for parity`);
}

export const initCommand = withStoreFlags(new Command('init'))
  .description('make an empty repository')
  .argument('<repo>', 'a new or empty folder')
  .option('--parity <count>', 'how many of the disks may be lost (default: 1)', countBetween(1, MAX_PARITY_DISKS))
  .option('--encrypt', 'encrypt everything under a password')
  .option(
    '--container-size <size>',
    'the size of the objects in the store (default: 4MiB)',
    sizeBetween(64 * KIB, 64 * MIB),
  )
  .addOption(new Option('--compression <kind>', 'how to compress').choices(['zstd', 'off']).default('zstd'))
  .addOption(new Option('--rewrite <policy>', 'how commits undo fragmentation').choices(REWRITE_NAMES).default('har'))
  .addOption(
    new Option('--dedup-scope <scope>', 'whose chunks a dataset may share')
      .choices(['global', 'dataset'])
      .default('global'),
  )
  .addOption(
    new Option('--dedup <when>', 'look chunks up as they come, or all at the commit')
      .choices(['inline', 'deferred'])
      .default('inline'),
  )
  .option('--no-repair-data', 'save the 3% of room with which a single folder outlives bad sectors')
  .option('--no-delta', 'store similar chunks whole, not as their difference')
  .option(
    '--seek-time <time>',
    'what starting a read costs in the store (default: 8ms, or 30ms for a --store)',
    parseDurationMs,
  )
  .option('--bandwidth <size>', 'what the store delivers per second (default: 143MiB)', sizeBetween(KIB))
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: InitFlags, command: Command) => {
    checkDisks(flags, command);
    const options = {
      ...placeOf(flags, command),
      dedupScope: flags.dedupScope,
      dedup: flags.dedup,
      parity: flags.parity,
      password: flags.encrypt ? () => askNewPassword('VARVE_PASSWORD') : undefined,
      containerBytes: flags.containerSize,
      compression: flags.compression,
      rewrite: flags.rewrite,
      delta: flags.delta ? 'hds' : 'off',
      repairData: flags.repairData,
      seekMs: flags.seekTime,
      bytesPerSecond: flags.bandwidth,
    } as const;
    const config = await createRepository(repository, options, printWarning);
    printReport(flags, config, () => [`Made a repository in ${repository}`]);
  });
