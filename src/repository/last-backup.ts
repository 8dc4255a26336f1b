import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import type { RawName } from '../support/raw-name.js';
import type { Workspace } from './workspace.js';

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

/** When the last good backup ended, whether or not it changed anything. */
export function lastBackupTime(workspace: Workspace, name: RawName): string | undefined {
  const record = workspace.archive.catalog.lastGood(name)?.record;
  const folder = workspace.tree.datasetFolder(name);
  const unchanged = folder && tableOf(workspace).get(folder.ino);
  return unchanged && unchanged.snapshotTime === record?.time ? unchanged.time : record?.time;
}
