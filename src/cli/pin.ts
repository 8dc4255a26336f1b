import { Command } from 'commander';
import { runOnWorkspace } from '../api/target.js';
import { printReport, type ReportFlags } from './output.js';

export function pinning(name: string, description: string, isPinned: boolean): Command {
  return new Command(name)
    .description(description)
    .argument('<target>', 'a mount point or a repository')
    .argument('<snapshot...>', 'DATASET/NAME')
    .option('--json', 'print JSON')
    .action(async (target: string, names: string[], flags: ReportFlags) => {
      printReport(flags, await runOnWorkspace(target, 'pin', names, isPinned), (snapshots) =>
        snapshots.map(({ dataset, snapshot }) => `${dataset}/${snapshot} is ${isPinned ? 'pinned' : 'not pinned'}`),
      );
    });
}

export const pinCommand = pinning('pin', 'protect snapshots from being forgotten', true);
