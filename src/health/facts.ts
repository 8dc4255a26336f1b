import { lastBackupTime } from '../backup/last-backup.js';
import { lastScrubTime } from '../check/scrub.js';
import { findMissingContainers } from '../consistency/lost-containers.js';
import { statsOfCopy, type CopyStats } from '../copy/copy-notes.js';
import { readRetentionRules } from '../gc/retention/stored-rules.js';
import { isHiddenName } from '../live/live-tree.js';
import { loadBackups } from '../outcome/stored-backups.js';
import { unfinishedPurges } from '../purge/unfinished.js';
import { reportSnapshot, type SnapshotReport } from '../query/snapshots.js';
import type { Engine } from '../repository/engine.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { isGood } from '../snapshot/outcome.js';
import { SHOCK_DAYS } from '../snapshot/shocks.js';
import { SHOCK_TEXTS } from '../snapshot/trend.js';
import { withTimeout } from '../util/async.js';
import { DAY_MS } from '../util/duration.js';
import { DamageError, describeError, problemOf } from '../util/errors.js';
import { nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import { lastFailure, type FailedBackup } from './failed-backups.js';
import { roomStatus, type RoomStatus } from './room.js';

const MAX_WAIT_FOR_STORE_MS = 15_000;

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface DatasetStatus {
  readonly dataset: string;
  readonly snapshots: number;
  /** When the last good backup ended. One that found nothing to change has made no snapshot. */
  readonly lastBackup: string | null;
  readonly newest: SnapshotReport | null;
  /** The path that `varve backup` has last read for it. */
  readonly source: string | null;
  /** How many snapshots of each bad outcome have followed the last good one. */
  readonly since: { readonly errors: number; readonly interrupted: number };
  /** The last backup, if it has made no snapshot. Its time is null if it was cut off. */
  readonly failure: (Omit<FailedBackup, 'time'> & { readonly time: string | null }) | null;
  /** Those of the last 30 days, each with the snapshot before it. */
  readonly shocks: readonly { readonly shock: string; readonly before: string; readonly isPinned: boolean }[];
}

export interface Facts {
  readonly time: string;
  readonly datasets: readonly DatasetStatus[];
  readonly copies: readonly CopyStats[];
  readonly damagedContainers: number;
  readonly damagedRecords: readonly string[];
  readonly missingDisks: number;
  readonly lastScrub: string | null;
  readonly room: RoomStatus | null;
  /** The size in the default rule. */
  readonly keepSize: number | null;
  /** As `DATASET/PATH`. */
  readonly unfinishedPurges: readonly string[];
  /** Why the store cannot be reached, why the index cannot be used, and why changes cannot be saved. */
  readonly faults: { readonly store: string | null; readonly index: string | null; readonly saving: string | null };
}

/** By the folder of a dataset, why its last run has made no snapshot. One that is killed leaves no other note. */
export type CutOffRuns = ReadonlyMap<number, string>;

function cutOffRunsIn(parts: Parts): CutOffRuns {
  const withheld = [...loadBackups(parts)].filter(([, { isWithheld }]) => isWithheld);
  return new Map(withheld.map(([folder, { flaws }]) => [folder, flaws.at(-1)?.cause ?? '']));
}

function shocksOf({ catalog, clock }: Parts, history: readonly Snapshot[]): DatasetStatus['shocks'] {
  const newest = history.at(-1)?.record;
  const sinceMs = Math.max(0, clock.now() - Date.parse(newest?.time ?? ''));
  return (newest?.trend?.shocks ?? []).flatMap(({ before, kind, ageMs }) => {
    const kept = history.find(({ record }) => record.sequence === before && record.host === newest?.host);
    if (kept === undefined || ageMs + sinceMs > SHOCK_DAYS * DAY_MS) return [];
    return { shock: SHOCK_TEXTS[kind], before: kept.name, isPinned: catalog.isPinned(kept.record) };
  });
}

function datasetStatus(parts: Parts, dataset: RawName): DatasetStatus {
  const { catalog } = parts;
  const history = catalog.histories.historyOf(dataset);
  const newest = history.at(-1);
  const bad = history.slice(1 + history.findLastIndex(({ record }) => isGood(record.outcome)));
  const errors = bad.filter(({ record }) => record.outcome === 'errors').length;
  return {
    dataset: nameToText(dataset),
    snapshots: history.length,
    lastBackup: catalog.histories.lastGood(dataset)?.record.time ?? null,
    newest: newest ? reportSnapshot(catalog, newest) : null,
    source: history.findLast(({ record }) => !record.origin && record.source?.startsWith('/'))?.record.source ?? null,
    since: { errors, interrupted: bad.length - errors },
    failure: null,
    shocks: shocksOf(parts, history),
  };
}

/** A live folder that no commit is due for. If it has no snapshot, they have all been forgotten. */
function foldersAtRest({ tree }: Parts): RawName[] {
  const entries = [...tree.entries.all(tree.root)].filter(([name]) => !isHiddenName(name));
  return entries.flatMap(([name, ino]) => (tree.inode(ino).directory?.entryCount && !tree.hasChanged(ino) ? name : []));
}

/** Of a server it asks only for the newest. */
async function countLost(parts: Parts): Promise<number> {
  if (parts.isDistant) return (await parts.storeFit.findLostObject()) ? 1 : 0;
  return (await findMissingContainers(parts)).length;
}

type OfIndex = Pick<Facts, 'damagedContainers' | 'datasets' | 'lastScrub' | 'room' | 'unfinishedPurges'>;

async function askIndex({ parts, indexFault }: Engine, cutOff: CutOffRuns | undefined): Promise<OfIndex> {
  const { catalog, damage, index } = parts;
  if (indexFault !== undefined) throw new Error(indexFault);
  const causes = new Map<RawName, string>();
  for (const [ino, cause] of cutOff ?? cutOffRunsIn(parts)) {
    const folder = parts.tree.inodes.find(ino);
    if (folder?.directory && !folder.isUnlinked) causes.set(folder.directory.datasetName, cause);
  }
  const datasets = [...new Set([...catalog.histories.datasets.keys(), ...causes.keys(), ...foldersAtRest(parts)])]
    .sort()
    .map((name) => {
      const cause = causes.get(name);
      const failure =
        lastFailure(parts, name) ?? (cause === undefined ? null : { time: null, cause: cause || 'a run failed' });
      return { ...datasetStatus(parts, name), lastBackup: lastBackupTime(parts, name) ?? null, failure };
    });
  return {
    datasets,
    damagedContainers: damage.containerCount,
    lastScrub: lastScrubTime(index)?.toISOString() ?? null,
    unfinishedPurges: unfinishedPurges(index).map(nameToText),
    room: await roomStatus(parts),
  };
}

type OfStore = Pick<Facts, 'copies' | 'keepSize'>;

async function askStore({ parts, store }: Engine, damagedRecords: string[]): Promise<OfStore> {
  if (store.outage) throw new Error(store.outage);
  const [rules, notes] = await Promise.all([
    readRetentionRules(parts).catch((error: unknown) => {
      if (!(error instanceof DamageError)) throw error;
      damagedRecords.push(error.message);
    }),
    parts.copyNotes.all(),
    parts.catalog.refresh(),
  ]);
  return { copies: notes.map((note) => statsOfCopy(note, parts.catalog)), keepSize: rules?.get(NO_NAME)?.size ?? null };
}

/**
 * It reads no tree and no data, and says what it can while the store or the index is away.
 * Whoever makes snapshots knows the `cutOff` runs better than the last checkpoint does.
 */
export async function gatherFacts(engine: Engine, cutOff?: CutOffRuns): Promise<Facts> {
  const { parts } = engine;
  const { catalog, checkpointer, packer } = parts;
  const failure = checkpointer.failure ?? packer.failure;
  const faults: Record<keyof Facts['faults'], string | null> = {
    store: null,
    index: null,
    saving: failure ? describeError(failure) : null,
  };
  const damagedRecords: string[] = [];
  const noteStoreFault = <T>(error: unknown, instead: T): T => {
    faults.store = problemOf(error);
    return instead;
  };
  const ofStore = await withTimeout(askStore(engine, damagedRecords), MAX_WAIT_FOR_STORE_MS).catch((error) =>
    noteStoreFault<OfStore>(error, { copies: [], keepSize: null }),
  );
  const ofIndex = await askIndex(engine, cutOff).catch((error): OfIndex => {
    faults.index = problemOf(error);
    const datasets = [...catalog.histories.datasets.keys()].sort().map((name) => datasetStatus(parts, name));
    return { datasets, damagedContainers: 0, lastScrub: null, unfinishedPurges: [], room: null };
  });
  const lostCount =
    (faults.store ?? faults.index) ? 0 : await countLost(parts).catch((error) => noteStoreFault(error, 0));
  return {
    time: new Date(parts.clock.now()).toISOString(),
    ...ofIndex,
    ...ofStore,
    damagedContainers: Math.max(ofIndex.damagedContainers, lostCount),
    damagedRecords: [...catalog.damage, ...damagedRecords],
    missingDisks: parts.redundancy.missingDisks,
    faults,
  };
}
