import type { Snapshot } from '../snapshot/catalog.js';
import type { CommitReason } from '../snapshot/snapshot-record.js';
import { nameToText } from '../support/raw-name.js';
import type { Archive } from './archive.js';

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface SnapshotReport {
  readonly dataset: string;
  readonly snapshot: string;
  readonly time: string;
  readonly reason: CommitReason;
  readonly pinned: boolean;
  /** Only in a store that several hosts share. */
  readonly host?: string | undefined;
  readonly label: string | null;
  readonly entries: number;
  readonly files: number;
  readonly logicalBytes: number;
  readonly newBytes: number;
  readonly rewrittenBytes: number;
}

export function reportSnapshot({ catalog }: Archive, { dataset, name, record }: Snapshot): SnapshotReport {
  return {
    dataset: nameToText(dataset),
    snapshot: name,
    time: record.time,
    reason: record.reason,
    pinned: catalog.isPinned(record),
    host: record.host,
    label: record.label ? nameToText(record.label) : null,
    entries: record.root.body.descendants,
    files: record.root.body.files,
    logicalBytes: record.root.body.logicalBytes,
    newBytes: record.newBytes,
    rewrittenBytes: record.rewrittenBytes,
  };
}

export async function listSnapshots(archive: Archive): Promise<SnapshotReport[]> {
  await archive.catalog.refresh();
  return archive.catalog.all().map((snapshot) => reportSnapshot(archive, snapshot));
}
