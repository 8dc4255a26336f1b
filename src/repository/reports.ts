import type { Snapshot } from '../snapshot/catalog.js';
import type { CommitReason } from '../snapshot/snapshot-record.js';
import { nameToText } from '../support/raw-name.js';
import type { Archive } from './archive.js';
import { measureSpace, type SpaceReport } from './reclaim/space.js';
import type { Workspace } from './workspace.js';

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface SnapshotReport {
  readonly dataset: string;
  readonly snapshot: string;
  readonly time: string;
  readonly reason: CommitReason;
  readonly pinned: boolean;
  /** Only in a store that several hosts share. */
  readonly host?: string | undefined;
  readonly entries: number;
  readonly logicalBytes: number;
  readonly newBytes: number;
  readonly rewrittenBytes: number;
}

export interface StatsReport extends SpaceReport {
  readonly datasets: number;
  readonly snapshots: number;
  readonly logicalBytes: number;
  readonly storedBytes: number;
  readonly storeReads: number;
  readonly storeBytesRead: number;
  readonly indexLookups: number;
  readonly segmentHits: number;
}

export function reportSnapshot({ catalog }: Archive, { dataset, name, record }: Snapshot): SnapshotReport {
  return {
    dataset: nameToText(dataset),
    snapshot: name,
    time: record.time,
    reason: record.reason,
    pinned: catalog.isPinned(record),
    host: record.host,
    entries: record.root.body.descendants,
    logicalBytes: record.root.body.logicalBytes,
    newBytes: record.newBytes,
    rewrittenBytes: record.rewrittenBytes,
  };
}

export async function listSnapshots(archive: Archive): Promise<SnapshotReport[]> {
  await archive.catalog.refresh();
  return archive.catalog.all().map((snapshot) => reportSnapshot(archive, snapshot));
}

export async function gatherStats(workspace: Workspace): Promise<StatsReport> {
  const { catalog, store } = workspace.archive;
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
    ...(await measureSpace(workspace)),
    storeReads: store.reads,
    storeBytesRead: store.bytesRead,
    indexLookups: workspace.chunkIndex.lookups,
    segmentHits: workspace.segments.hits,
  };
}
