import { Command, Option } from 'commander';
import type { Compression } from '../container/frame.js';
import { REWRITE_NAMES, type RewriteName } from '../rewrite/names.js';
import { KIB, MIB } from '../support/bytes.js';
import { printReport, type ReportFlags } from './output.js';
import { parseDurationMs, sizeBetween } from './values.js';

interface InitFlags extends ReportFlags {
  readonly containerSize?: number;
  readonly compression: Compression;
  readonly rewrite: RewriteName;
  readonly delta: boolean;
  readonly seekTime?: number;
  readonly bandwidth?: number;
}

export const initCommand = new Command('init')
  .description('make an empty repository')
  .argument('<repo>', 'a new or empty folder')
  .option(
    '--container-size <size>',
    'the size of the objects in the store (default: 4MiB)',
    sizeBetween(64 * KIB, 64 * MIB),
  )
  .addOption(new Option('--compression <kind>', 'how to compress').choices(['zstd', 'off']).default('zstd'))
  .addOption(new Option('--rewrite <policy>', 'how commits undo fragmentation').choices(REWRITE_NAMES).default('har'))
  .option('--no-delta', 'store similar chunks whole, not as their difference')
  .option('--seek-time <time>', 'what starting a read costs in the store (default: 8ms)', parseDurationMs)
  .option('--bandwidth <size>', 'what the store delivers per second (default: 143MiB)', sizeBetween(KIB))
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: InitFlags) => {
    const { initRepository } = await import('../repository/init.js');
    const config = await initRepository(repository, {
      containerBytes: flags.containerSize,
      compression: flags.compression,
      rewrite: flags.rewrite,
      delta: flags.delta ? 'hds' : 'off',
      seekMs: flags.seekTime,
      bytesPerSecond: flags.bandwidth,
    });
    printReport(flags, config, () => [`Made a repository in ${repository}`]);
  });
