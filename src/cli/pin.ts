import { Command } from 'commander';
import { printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export function pinning(name: 'pin' | 'unpin', description: string): Command {
  return new Command(name)
    .description(description)
    .argument('<target>', 'a mount point or a repository')
    .argument('<snapshot...>', 'DATASET/NAME')
    .option('--json', 'print JSON')
    .action(async (target: string, names: string[], flags: ReportFlags) => {
      printReport(flags, await (await openTarget(target))[name](names), (snapshots) =>
        snapshots.map(
          ({ dataset, snapshot }) => `${dataset}/${snapshot} is ${name === 'pin' ? 'pinned' : 'not pinned'}`,
        ),
      );
    });
}

export const pinCommand = pinning('pin', 'protect snapshots from being forgotten');
