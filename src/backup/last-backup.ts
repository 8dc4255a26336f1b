import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import type { RawName } from '../util/raw-name.js';
import type { BackupParts } from './parts.js';

/** A backup that ended well, and found the dataset as that snapshot has it. */
interface UnchangedBackup {
  readonly snapshotTime: string;
  readonly time: string;
}

export type LastBackupParts = Pick<BackupParts, 'catalog' | 'index' | 'tree'>;

function tableOf({ index }: LastBackupParts): DatasetTable<UnchangedBackup> {
  return new DatasetTable(index, PREFIX.unchangedBackups);
}

/** For one that needed no snapshot. */
export function noteUnchangedBackup(
  parts: LastBackupParts & Pick<BackupParts, 'checkpointer' | 'clock'>,
  dataset: number,
): void {
  const name = parts.tree.inodes.find(dataset)?.directory?.datasetName;
  const newest = name && parts.catalog.histories.newestOf(name);
  if (!newest) return;
  tableOf(parts).set(dataset, { snapshotTime: newest.record.time, time: new Date(parts.clock.now()).toISOString() });
  parts.checkpointer.schedule();
}

/** When a backup last found a dataset to be as a snapshot has it. */
export function unchangedSince(
  parts: LastBackupParts,
  name: RawName,
  record: SnapshotRecord | undefined,
): string | undefined {
  const folder = parts.tree.datasetFolder(name);
  const unchanged = folder && tableOf(parts).get(folder.ino);
  return unchanged?.snapshotTime === record?.time ? unchanged?.time : undefined;
}

/** When the last good backup ended, whether or not it changed anything. */
export function lastBackupTime(parts: LastBackupParts, name: RawName): string | undefined {
  const record = parts.catalog.histories.lastGood(name)?.record;
  return unchangedSince(parts, name, record) ?? record?.time;
}
