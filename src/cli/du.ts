import { Command } from 'commander';
import type { RoomReport, SnapshotRoom } from '../api/index.js';
import { describeHeavyPath } from '../api/room-wording.js';
import { formatSize } from '../util/wording.js';
import { alignColumns, printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

function describeSnapshot({ dataset, snapshot, logicalBytes, addedBytes, aloneBytes, pinned }: SnapshotRoom): string[] {
  const sizes = [logicalBytes, addedBytes, aloneBytes].map(formatSize);
  return [`${dataset}/${snapshot}`, ...sizes, pinned ? '(pinned)' : ''];
}

function describe({ addedBytes, liveAloneBytes, paths, snapshots }: RoomReport): string[] {
  const live =
    liveAloneBytes > 0 ? [`The live folders hold ${formatSize(liveAloneBytes)} that is in no snapshot.`] : [];
  if (snapshots.length === 0) return ['There is no snapshot yet.', ...live];
  return [
    ...alignColumns([['SNAPSHOT', 'SIZE', 'ADDED', 'ALONE'], ...snapshots.map(describeSnapshot)]),
    '',
    ...alignColumns([
      ['ADDED', 'BACKUPS', 'PATH'],
      ...paths.map((own) => [formatSize(own.addedBytes), String(own.snapshots), describeHeavyPath(own, paths)]),
    ]),
    '',
    `Together they have added ${formatSize(addedBytes)}. Forgetting one frees what it holds alone.`,
    ...live,
  ];
}

export const duCommand = new Command('du')
  .description('show what each snapshot alone holds, and which paths have added the most')
  .argument('<target>', 'a mount point or a repository')
  .option('--dataset <name>', 'list this dataset only')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags & { dataset?: string }) => {
    printReport(flags, await (await openTarget(target)).du({ dataset: flags.dataset }), describe);
  });
