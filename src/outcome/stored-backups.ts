import type { BufferedIndex } from '../index/buffered-index.js';
import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import type { LiveTree } from '../live/live-tree.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { RawName } from '../util/raw-name.js';
import type { StoredBackup } from './backup.js';

/** The first release kept only this: the names of the datasets whose run had failed. */
const FAILED_RUNS_KEY = 'unfinished';

export interface StoredBackupParts {
  readonly catalog: Catalog;
  readonly index: BufferedIndex;
  readonly tree: LiveTree;
}

export function backupTable({ index }: StoredBackupParts): DatasetTable<StoredBackup> {
  return new DatasetTable(index, PREFIX.backups);
}

function takeFailedRunsOfFirstRelease({ index, tree }: StoredBackupParts): [number, StoredBackup][] {
  const names = index.get(PREFIX.settings, FAILED_RUNS_KEY)?.toString();
  if (names === undefined) return [];
  index.delete(PREFIX.settings, FAILED_RUNS_KEY);
  const flaws = [{ outcome: 'interrupted', cause: 'a run failed', isAnywhere: true } as const];
  const folders = (JSON.parse(names) as RawName[]).flatMap((name) => tree.datasetFolder(name) ?? []);
  return folders.map(({ ino }) => [ino, { epoch: tree.epoch, flaws, isWithheld: true }]);
}

/** Otherwise that release, if it mounts next, makes a good snapshot of what a failed run has left. */
export function saveFailedRunsForFirstRelease({ index }: StoredBackupParts, names: readonly RawName[]): void {
  const value = names.length === 0 ? undefined : JSON.stringify(names);
  if (value === index.get(PREFIX.settings, FAILED_RUNS_KEY)?.toString()) return;
  if (value === undefined) index.delete(PREFIX.settings, FAILED_RUNS_KEY);
  else index.put(PREFIX.settings, FAILED_RUNS_KEY, Buffer.from(value));
}

/** How the backups stood when the last daemon ended, by dataset. */
export function loadBackups(parts: StoredBackupParts): Map<number, StoredBackup> {
  const { catalog, tree } = parts;
  const table = backupTable(parts);
  const backups = new Map(takeFailedRunsOfFirstRelease(parts));
  for (const dataset of table.datasets()) {
    const row = table.get(dataset);
    // Then its name under the old key is only a copy of this.
    if (row?.isWithheld) backups.delete(dataset);
    const folder = tree.inodes.find(dataset);
    const own = folder?.directory ? catalog.histories.own(folder.directory.datasetName) : [];
    const newest = own.findLast(({ record }) => record.reason !== 'import' && !record.origin)?.record;
    // A crash may have come between a snapshot and the next checkpoint.
    const isOutdated = row && newest && newest.epoch >= row.epoch && newest.outcome !== 'interrupted';
    if (row && folder?.isUnlinked === false && !isOutdated) backups.set(dataset, row);
    else table.set(dataset, undefined);
  }
  return backups;
}
