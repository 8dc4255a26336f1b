import { Command } from 'commander';
import { withSnapshots } from '../api/target.js';
import type { Change } from '../query/diff.js';
import { ListPrinter, type ReportFlags } from './output.js';

const SIGNS: Record<Change['change'], string> = { added: '+', removed: '-', modified: 'M', metadata: 'U' };

export const diffCommand = new Command('diff')
  .description('show what has changed between two snapshots')
  .argument('<target>', 'a mount point or a repository')
  .argument('<from>', 'DATASET/NAME')
  .argument('<to>', 'DATASET/NAME')
  .option('--metadata', 'also show what differs only in mode, owner, mtime or xattrs')
  .option('--json', 'print JSON')
  .action(async (target: string, from: string, to: string, flags: ReportFlags & { metadata?: boolean }) => {
    const { diff } = await import('../query/diff.js');
    await withSnapshots(target, [from, to], async (archive, [first, second]) => {
      const list = new ListPrinter(flags);
      for await (const change of diff(archive, first?.record.root.body, second?.record.root.body)) {
        if (change.change === 'metadata' && !flags.metadata) continue;
        if (!list.print(change, `${SIGNS[change.change]} ${change.path}${change.type === 'directory' ? '/' : ''}`))
          break;
      }
      list.end();
    });
  });
