import { totalBytes } from '../container/container.js';
import type { Usage } from '../container/usage.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { MIB, sumOf } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { nameToText } from '../util/raw-name.js';
import type { Archive } from '../repository/open-store.js';
import { lastBackupTime } from '../backup/last-backup.js';
import { measureSpace, type SpaceReport } from '../gc/space.js';
import { reportSnapshot, type SnapshotReport } from './snapshots.js';
import { Scrubber } from '../check/scrub.js';
import type { Workspace } from '../repository/wiring.js';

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
  readonly storeReads: number;
  readonly storeBytesRead: number;
  readonly indexLookups: number;
  readonly segmentHits: number;
}

type Fragmentation = Pick<DatasetStats, 'containers' | 'utilisation'>;

const measured = new WeakMap<SnapshotRecord, Fragmentation>();

async function fragmentationOf(archive: Archive, record: SnapshotRecord): Promise<Fragmentation> {
  const unknown = { containers: null, utilisation: null };
  if (!archive.catalog.isOwn(record)) return unknown;
  const walk = new ReferenceWalk(archive.separateReader(TREE_CACHE_BYTES).trees);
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
    rawBytes += Math.max(bytes, totalBytes(archive.layouts.known(container) ?? [], 'rawBytes'));
  }
  return {
    containers: usage.containers.size,
    utilisation: rawBytes === 0 ? 1 : Number((usedBytes / rawBytes).toFixed(4)),
  };
}

async function datasetStats(workspace: Workspace, history: readonly Snapshot[]): Promise<DatasetStats> {
  const { archive } = workspace;
  const newest = defined(history.at(-1));
  const latest = archive.catalog.latest(newest.dataset) ?? newest;
  const lastGood = archive.catalog.lastGood(newest.dataset);
  const fragmentation = measured.get(latest.record) ?? (await fragmentationOf(archive, latest.record));
  measured.set(latest.record, fragmentation);
  return {
    dataset: nameToText(latest.dataset),
    snapshots: history.length,
    newBytes: sumOf(history, ({ record }) => record.newBytes),
    latest: reportSnapshot(archive, latest),
    newest: reportSnapshot(archive, newest),
    lastGood: lastGood ? reportSnapshot(archive, lastGood) : null,
    lastBackup: lastBackupTime(workspace, newest.dataset) ?? null,
    ...fragmentation,
  };
}

export async function gatherStats(workspace: Workspace): Promise<StatsReport> {
  const { archive } = workspace;
  const { catalog, store } = archive;
  const { array } = archive.backend;
  await catalog.refresh();
  const logicalBytesOf = (snapshots: readonly Snapshot[]): number =>
    sumOf(snapshots, ({ record }) => record.root.body.logicalBytes);

  const byDataset: DatasetStats[] = [];
  for (const history of [...catalog.datasets.keys()].sort().map((name) => catalog.historyOf(name))) {
    byDataset.push(await datasetStats(workspace, history));
  }
  let objectBytes = 0;
  for await (const { size } of store.list('')) objectBytes += size;
  const storedBytes = (await array?.bytesOnDisks()) ?? objectBytes;
  const space = await measureSpace(workspace);
  const distinctBytes = space.liveBytes + space.compressionSavedBytes + space.deltaSavedBytes;
  return {
    datasets: catalog.datasets.size,
    snapshots: catalog.all().length,
    logicalBytes: logicalBytesOf(catalog.all()),
    storedBytes,
    dedupSavedBytes: Math.max(0, logicalBytesOf(catalog.own()) - distinctBytes),
    ...space,
    parityBytes: Math.max(0, storedBytes - objectBytes),
    byDataset,
    missingDisks: array?.disks.missingCount ?? 0,
    damagedContainers: workspace.damage.containerCount,
    lastScrub: new Scrubber(workspace).lastFinished?.toISOString() ?? null,
    storeReads: store.reads,
    storeBytesRead: store.bytesRead,
    indexLookups: workspace.chunkIndex.lookups,
    segmentHits: workspace.segments.hits,
  };
}
