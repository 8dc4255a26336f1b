import type { Catalog } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import type { Outcome } from '../snapshot/outcome.js';
import type { CommitReason } from '../snapshot/snapshot-record.js';
import { SHOCK_TEXTS } from '../snapshot/trend.js';
import { nameToText } from '../util/raw-name.js';

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface SnapshotReport {
  readonly dataset: string;
  readonly snapshot: string;
  readonly time: string;
  readonly reason: CommitReason;
  readonly outcome: Outcome;
  /** Why it is not complete. */
  readonly cause: string | null;
  readonly problems: readonly string[];
  readonly damagedFiles: number;
  /** What has happened since the snapshot before it, if that was a shock. */
  readonly shock: string | null;
  readonly pinned: boolean;
  /** A path has been purged from it. */
  readonly purged: boolean;
  /** Only in a store that several hosts share. */
  readonly host?: string | undefined;
  readonly label: string | null;
  /** The path that `varve backup` read, or what an import knows it by. */
  readonly source: string | null;
  readonly entries: number;
  readonly files: number;
  readonly logicalBytes: number;
  readonly newBytes: number;
  readonly rewrittenBytes: number;
}

/** `doubt` is why the folder looked half written when a person had it committed. It is not printed with the rest. */
export type CommitReport = SnapshotReport & { readonly doubt?: string | undefined };

export function reportSnapshot(catalog: Catalog, { dataset, name, record }: Snapshot): SnapshotReport {
  const shock = record.trend?.shocks.find(({ ageMs }) => ageMs === 0);
  return {
    dataset: nameToText(dataset),
    snapshot: name,
    time: record.time,
    reason: record.reason,
    outcome: record.outcome,
    cause: record.cause ?? null,
    problems: record.problems ?? [],
    damagedFiles: record.damagedFiles ?? 0,
    shock: shock ? SHOCK_TEXTS[shock.kind] : null,
    pinned: catalog.isPinned(record),
    purged: record.isPurged ?? false,
    host: record.host,
    label: record.label ? nameToText(record.label) : null,
    source: record.source ?? null,
    entries: record.root.body.descendants,
    files: record.root.body.files,
    logicalBytes: record.root.body.logicalBytes,
    newBytes: record.newBytes,
    rewrittenBytes: record.rewrittenBytes,
  };
}

export async function listSnapshots(catalog: Catalog): Promise<SnapshotReport[]> {
  await catalog.refresh();
  return catalog.histories.all().map((snapshot) => reportSnapshot(catalog, snapshot));
}
