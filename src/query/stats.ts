import { lastBackupTime, type LastBackupParts } from '../backup/last-backup.js';
import { lockedUntil } from '../check/lock-renewal.js';
import { lastScrubTime } from '../check/scrub.js';
import { totalBytes } from '../container/container.js';
import type { Layouts } from '../container/layouts.js';
import type { Usage } from '../container/usage.js';
import { statsOfCopy, type CopyNotes, type CopyStats } from '../copy/copy-notes.js';
import { measureSpace, measureStore, type SpaceParts, type SpaceReport } from '../gc/space.js';
import type { ManagedChunkIndex } from '../index/chunk-index.js';
import type { DamageTable } from '../index/damage-table.js';
import type { SegmentIndex } from '../index/segment-index.js';
import { separateReaders } from '../read/readers.js';
import type { Snapshot } from '../snapshot/history.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import type { MeteredStore } from '../store/metered-store.js';
import type { Redundancy } from '../store/redundancy.js';
import { MIB, sumOf } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { nameToText } from '../util/raw-name.js';
import { reportSnapshot, type SnapshotReport } from './snapshots.js';

const TREE_CACHE_BYTES = 32 * MIB;

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface DatasetStats {
  readonly dataset: string;
  readonly snapshots: number;
  /** Added by all of them, before compression. */
  readonly newBytes: number;
  /** What the name `latest` stands for. */
  readonly latest: SnapshotReport;
  /** The last one made, and the last that is complete or unknown. */
  readonly newest: SnapshotReport;
  readonly lastGood: SnapshotReport | null;
  /** When the last good backup ended. One that found nothing to change has made no snapshot. */
  readonly lastBackup: string | null;
  /** How many containers the latest needs, and what share of their bytes. Null if they cannot be counted. */
  readonly containers: number | null;
  readonly utilisation: number | null;
}

export interface StatsReport extends SpaceReport {
  readonly datasets: number;
  readonly snapshots: number;
  readonly logicalBytes: number;
  readonly storedBytes: number;
  readonly dedupSavedBytes: number;
  readonly parityBytes: number;
  readonly byDataset: readonly DatasetStats[];
  readonly missingDisks: number;
  readonly damagedContainers: number;
  readonly lastScrub: string | null;
  /** With Object Lock: up to when nobody can delete what is in use. */
  readonly lockedUntil: string | null;
  readonly copies: readonly CopyStats[];
  readonly storeReads: number;
  readonly storeBytesRead: number;
  readonly indexLookups: number;
  readonly segmentHits: number;
}

export interface StatsParts extends SpaceParts, LastBackupParts {
  readonly store: MeteredStore;
  readonly redundancy: Redundancy;
  readonly layouts: Layouts;
  readonly damage: DamageTable;
  readonly copyNotes: CopyNotes;

  readonly chunkIndex: ManagedChunkIndex;
  readonly segments: SegmentIndex;
}

type Fragmentation = Pick<DatasetStats, 'containers' | 'utilisation'>;

const measured = new WeakMap<SnapshotRecord, Fragmentation>();

async function fragmentationOf(
  { catalog, layouts, store }: StatsParts,
  record: SnapshotRecord,
): Promise<Fragmentation> {
  const unknown = { containers: null, utilisation: null };
  if (!catalog.histories.isOwn(record)) return unknown;
  const walk = new ReferenceWalk(separateReaders(store, TREE_CACHE_BYTES).trees);
  let usage: Usage;
  try {
    usage = await walk.usageOf([record.root.body]);
  } catch (error) {
    if (error instanceof DamageError) return unknown;
    throw error;
  }
  let [usedBytes, rawBytes] = [0, 0];
  for (const [container, { bytes }] of usage.containers) {
    usedBytes += bytes;
    rawBytes += Math.max(bytes, totalBytes(layouts.known(container) ?? [], 'rawBytes'));
  }
  return {
    containers: usage.containers.size,
    utilisation: rawBytes === 0 ? 1 : Number((usedBytes / rawBytes).toFixed(4)),
  };
}

async function datasetStats(parts: StatsParts, history: readonly Snapshot[]): Promise<DatasetStats> {
  const { catalog } = parts;
  const newest = defined(history.at(-1));
  const latest = catalog.histories.latest(newest.dataset) ?? newest;
  const lastGood = catalog.histories.lastGood(newest.dataset);
  const fragmentation = measured.get(latest.record) ?? (await fragmentationOf(parts, latest.record));
  measured.set(latest.record, fragmentation);
  return {
    dataset: nameToText(latest.dataset),
    snapshots: history.length,
    newBytes: sumOf(history, ({ record }) => record.newBytes),
    latest: reportSnapshot(catalog, latest),
    newest: reportSnapshot(catalog, newest),
    lastGood: lastGood ? reportSnapshot(catalog, lastGood) : null,
    lastBackup: lastBackupTime(parts, newest.dataset) ?? null,
    ...fragmentation,
  };
}

export async function gatherStats(parts: StatsParts): Promise<StatsReport> {
  const { catalog, redundancy, store } = parts;
  await catalog.refresh();
  const logicalBytesOf = (snapshots: readonly Snapshot[]): number =>
    sumOf(snapshots, ({ record }) => record.root.body.logicalBytes);

  const byDataset: DatasetStats[] = [];
  for (const history of [...catalog.histories.datasets.keys()]
    .sort()
    .map((name) => catalog.histories.historyOf(name))) {
    byDataset.push(await datasetStats(parts, history));
  }
  const { storedBytes, objectBytes } = await measureStore(parts);
  const space = await measureSpace(parts);
  const distinctBytes = space.liveBytes + space.compressionSavedBytes + space.deltaSavedBytes;
  return {
    datasets: catalog.histories.datasets.size,
    snapshots: catalog.histories.all().length,
    logicalBytes: logicalBytesOf(catalog.histories.all()),
    storedBytes,
    dedupSavedBytes: Math.max(0, logicalBytesOf(catalog.histories.own()) - distinctBytes),
    ...space,
    parityBytes: Math.max(0, storedBytes - objectBytes),
    byDataset,
    missingDisks: redundancy.missingDisks,
    damagedContainers: parts.damage.containerCount,
    lastScrub: lastScrubTime(parts.index)?.toISOString() ?? null,
    lockedUntil: lockedUntil(parts.index)?.toISOString() ?? null,
    copies: (await parts.copyNotes.all()).map((note) => statsOfCopy(note, catalog)),
    storeReads: store.reads,
    storeBytesRead: store.bytesRead,
    indexLookups: parts.chunkIndex.lookups,
    segmentHits: parts.segments.hits,
  };
}
