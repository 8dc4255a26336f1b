import { Command } from 'commander';
import { printList, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export const findCommand = new Command('find')
  .description('search all snapshots for a name or a path')
  .argument('<target>', 'a mount point or a repository')
  .argument('<glob>', 'for the name, or with a slash for the path in the dataset; quote it')
  .option('--dataset <name>', 'search this dataset only')
  .option('-i, --ignore-case', 'match upper and lower case alike')
  .option('--newest', 'list each path once, from the newest snapshot that has it')
  .option('--json', 'print JSON')
  .action(
    async (
      target: string,
      glob: string,
      flags: ReportFlags & { dataset?: string; ignoreCase?: boolean; newest?: boolean },
    ) => {
      const { dataset, ignoreCase, newest } = flags;
      await printList(
        flags,
        (await openTarget(target)).find(glob, { dataset, ignoreCase, newest }),
        ({ source }) => source,
      );
    },
  );
