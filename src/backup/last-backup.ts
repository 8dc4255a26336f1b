import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import type { RawName } from '../util/raw-name.js';
import type { Workspace } from '../repository/wiring.js';

/** A backup that ended well, and found the dataset as that snapshot has it. */
interface UnchangedBackup {
  readonly snapshotTime: string;
  readonly time: string;
}

function tableOf({ index }: Workspace): DatasetTable<UnchangedBackup> {
  return new DatasetTable(index, PREFIX.unchangedBackups);
}

/** For one that needed no snapshot. */
export function noteUnchangedBackup(workspace: Workspace, dataset: number): void {
  const name = workspace.tree.inodes.find(dataset)?.directory?.datasetName;
  const newest = name && workspace.archive.catalog.newestOf(name);
  if (!newest) return;
  tableOf(workspace).set(dataset, { snapshotTime: newest.record.time, time: new Date().toISOString() });
  workspace.checkpointer.schedule();
}

/** When a backup last found a dataset to be as a snapshot has it. */
export function unchangedSince(
  workspace: Workspace,
  name: RawName,
  record: SnapshotRecord | undefined,
): string | undefined {
  const folder = workspace.tree.datasetFolder(name);
  const unchanged = folder && tableOf(workspace).get(folder.ino);
  return unchanged?.snapshotTime === record?.time ? unchanged?.time : undefined;
}

/** When the last good backup ended, whether or not it changed anything. */
export function lastBackupTime(workspace: Workspace, name: RawName): string | undefined {
  const record = workspace.archive.catalog.lastGood(name)?.record;
  return unchangedSince(workspace, name, record) ?? record?.time;
}
