import { DatasetTable } from '../index/dataset-table.js';
import { PREFIX } from '../index/keys.js';
import type { Parts } from '../repository/wiring.js';
import type { RawName } from '../util/raw-name.js';

/** A backup that has made no snapshot. */
export interface FailedBackup {
  readonly time: string;
  readonly cause: string;
}

export const STOPPED = 'it was stopped';

type FailureParts = Pick<Parts, 'checkpointer' | 'clock' | 'index' | 'tree'> & { readonly isReadOnly: boolean };

function tableOf({ index }: FailureParts): DatasetTable<FailedBackup> {
  return new DatasetTable(index, PREFIX.failedBackups);
}

/** Without a cause, a later backup has ended. A dataset that does not exist may be a slip, which nothing would mend. */
export function noteFailure(parts: FailureParts, dataset: RawName, cause: string | undefined): void {
  const folder = parts.tree.datasetFolder(dataset);
  const row = cause === undefined ? undefined : { time: new Date(parts.clock.now()).toISOString(), cause };
  if (folder && !parts.isReadOnly && tableOf(parts).set(folder.ino, row)) parts.checkpointer.schedule();
}

export function lastFailure(parts: FailureParts, dataset: RawName): FailedBackup | undefined {
  const folder = parts.tree.datasetFolder(dataset);
  return folder && tableOf(parts).get(folder.ino);
}
