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
  readonly entries: number;
  readonly logicalBytes: number;
  readonly newBytes: number;
  readonly rewrittenBytes: number;
}

export interface StatsReport {
  readonly datasets: number;
  readonly snapshots: number;
  readonly logicalBytes: number;
  readonly storedBytes: number;
  readonly storeReads: number;
  readonly storeBytesRead: number;
}

export function reportSnapshot({ dataset, name, record }: Snapshot): SnapshotReport {
  return {
    dataset: nameToText(dataset),
    snapshot: name,
    time: record.time,
    reason: record.reason,
    entries: record.root.body.descendants,
    logicalBytes: record.root.body.logicalBytes,
    newBytes: record.newBytes,
    rewrittenBytes: record.rewrittenBytes,
  };
}

export function listSnapshots({ catalog }: Archive): SnapshotReport[] {
  return catalog.all().map(reportSnapshot);
}

export async function gatherStats({ catalog, store }: Archive): Promise<StatsReport> {
  const snapshots = catalog.all();
  let logicalBytes = 0;
  let storedBytes = 0;
  for (const { record } of snapshots) logicalBytes += record.root.body.logicalBytes;
  for await (const { size } of store.list('')) storedBytes += size;
  return {
    datasets: catalog.datasets.size,
    snapshots: snapshots.length,
    logicalBytes,
    storedBytes,
    storeReads: store.reads,
    storeBytesRead: store.bytesRead,
  };
}
