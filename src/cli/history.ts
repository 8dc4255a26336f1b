import { Command } from 'commander';
import { snapshotFolderOf, withStore } from '../api/target.js';
import type { Version } from '../query/search.js';
import { withSource } from './found.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { formatSize } from './values.js';

function describe(versions: readonly (Version & { source: string })[]): string[] {
  const rows = versions.map(({ firstSnapshot, snapshotCount, size, mtime, source }) => [
    firstSnapshot,
    String(snapshotCount),
    formatSize(size),
    mtime.replace(/\.000Z$/, 'Z'),
    source,
  ]);
  return alignColumns([['SINCE', 'SNAPSHOTS', 'SIZE', 'MODIFIED', 'COPY FROM'], ...rows]);
}

export const historyCommand = new Command('history')
  .description('list each distinct version of a file, and where to copy it from')
  .argument('<target>', 'a mount point or a repository')
  .argument('<dataset/path>', 'the file')
  .option('--json', 'print JSON')
  .action(async (target: string, path: string, flags: ReportFlags) => {
    const { versionsOf } = await import('../query/search.js');
    const folder = await snapshotFolderOf(target);
    const versions = await withStore(target, (archive) => versionsOf(archive, path));
    printReport(
      flags,
      versions.map((version) => withSource(version, folder)),
      describe,
    );
  });
