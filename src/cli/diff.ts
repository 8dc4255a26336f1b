import { Command } from 'commander';
import type { Change } from '../api/index.js';
import { printList, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

const SIGNS: Record<Change['change'], string> = { added: '+', removed: '-', modified: 'M', metadata: 'U' };

export const diffCommand = new Command('diff')
  .description('show what has changed between two snapshots')
  .argument('<target>', 'a mount point or a repository')
  .argument('<from>', 'DATASET/NAME')
  .argument('<to>', 'DATASET/NAME')
  .option('--metadata', 'also show what differs only in mode, owner, mtime or xattrs')
  .option('--json', 'print JSON')
  .action(async (target: string, from: string, to: string, flags: ReportFlags & { metadata?: boolean }) => {
    const changes = (await openTarget(target)).diff(from, to, { metadata: flags.metadata });
    await printList(
      flags,
      changes,
      ({ change, path, type }) => `${SIGNS[change]} ${path}${type === 'directory' ? '/' : ''}`,
    );
  });
