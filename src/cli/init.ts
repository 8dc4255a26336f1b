import { Command, Option } from 'commander';
import type { Compression } from '../container/frame.js';
import { KIB, MIB } from '../support/bytes.js';
import { printReport, type ReportFlags } from './output.js';
import { sizeBetween } from './values.js';

interface InitFlags extends ReportFlags {
  readonly containerSize?: number;
  readonly compression: Compression;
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
  .option('--json', 'print JSON')
  .action(async (repository: string, flags: InitFlags) => {
    const { initRepository } = await import('../repository/init.js');
    const config = await initRepository(repository, {
      containerBytes: flags.containerSize,
      compression: flags.compression,
    });
    printReport(flags, config, () => [`Made a repository in ${repository}`]);
  });
