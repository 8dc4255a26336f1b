import { Command } from 'commander';
import type { Located, Version } from '../api/index.js';
import { formatSize } from '../util/wording.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

function describe(versions: readonly Located<Version>[]): string[] {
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
    printReport(flags, await (await openTarget(target)).history(path), describe);
  });
