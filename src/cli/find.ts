import { Command } from 'commander';
import { snapshotFolderOf, withStore } from '../api/target.js';
import type { FindOptions } from '../query/search.js';
import { withSource } from './found.js';
import { ListPrinter, type ReportFlags } from './output.js';

export const findCommand = new Command('find')
  .description('search all snapshots for a name or a path')
  .argument('<target>', 'a mount point or a repository')
  .argument('<glob>', 'for the name, or with a slash for the path in the dataset; quote it')
  .option('--dataset <name>', 'search this dataset only')
  .option('-i, --ignore-case', 'match upper and lower case alike')
  .option('--json', 'print JSON')
  .action(async (target: string, glob: string, flags: ReportFlags & FindOptions) => {
    const { find } = await import('../query/search.js');
    const folder = await snapshotFolderOf(target);
    await withStore(target, async (archive) => {
      const list = new ListPrinter(flags);
      for await (const found of find(archive, glob, flags)) {
        const item = withSource(found, folder);
        if (!list.print(item, item.source)) break;
      }
      list.end();
    });
  });
