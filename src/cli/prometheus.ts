import { OUTCOMES } from '../api/choices.js';
import type { CopyStats, DatasetStats, StatsReport } from '../api/index.js';
import { printable } from '../util/raw-name.js';

type Gauges<Subject> = Record<string, [help: string, valueOf: (subject: Subject) => number | null]>;

function secondsOf(time: string): number {
  return Date.parse(time) / 1000;
}

const REPOSITORY_GAUGES: Gauges<StatsReport> = {
  logical_bytes: ['The sizes of the files in all snapshots.', (stats) => stats.logicalBytes],
  stored_bytes: ['The size of the store.', (stats) => stats.storedBytes],
  dedup_saved_bytes: ['Saved by dedup and holes.', (stats) => stats.dedupSavedBytes],
  delta_saved_bytes: ['Saved by deltas.', (stats) => stats.deltaSavedBytes],
  compression_saved_bytes: ['Saved by compression.', (stats) => stats.compressionSavedBytes],
  parity_bytes: ['Parity and copies.', (stats) => stats.parityBytes],
  dead_bytes: ['Unused, and waiting for compaction.', (stats) => stats.deadBytes],
  leaked_bytes: ['An estimate of what only a collection finds.', (stats) => stats.leakedBytes],
  missing_disks: ['Disks of the array that are missing.', (stats) => stats.missingDisks],
  damaged_containers: ['Containers that are known to be damaged.', (stats) => stats.damagedContainers],
  last_scrub_timestamp_seconds: [
    'When the last scrub ended.',
    (stats) => (stats.lastScrub ? secondsOf(stats.lastScrub) : null),
  ],
};

/** An alert on its age must also fire for a dataset that has never had a good backup. */
function lastBackupSeconds({ lastBackup }: DatasetStats): number {
  return lastBackup ? secondsOf(lastBackup) : 0;
}

const OUTCOME_GAUGES: Gauges<boolean> = {
  newest_snapshot_outcome: ['1 for the outcome of the newest snapshot.', Number],
};

const DATASET_GAUGES: Gauges<DatasetStats> = {
  snapshots: ['The snapshots of a dataset.', ({ snapshots }) => snapshots],
  last_backup_timestamp_seconds: ['When the last good backup ended, or 0.', lastBackupSeconds],
  last_backup_age_seconds: [
    'The age of the last good backup.',
    (stats) => Math.round(Date.now() / 1000 - lastBackupSeconds(stats)),
  ],
  last_backup_bytes: ['The sizes of the files in the last good backup.', ({ lastGood }) => lastGood?.logicalBytes ?? 0],
  newest_snapshot_shock: ['1 if the newest snapshot is a shock.', ({ newest }) => Number(newest.shock !== null)],
  last_backup_utilisation_ratio: [
    'What the latest snapshot needs of its containers.',
    ({ utilisation }) => utilisation,
  ],
};

const COPY_GAUGES: Gauges<CopyStats> = {
  copy_snapshots_behind: ['The snapshots that a copy has yet to get.', ({ snapshotsBehind }) => snapshotsBehind],
  copy_lag_seconds: [
    'The age of the oldest of them, or 0.',
    ({ behindSince }) => (behindSince ? Math.round(Date.now() / 1000 - secondsOf(behindSince)) : 0),
  ],
};

function labelValue(text: string): string {
  return `"${printable(text).replace(/[\\"]/g, '\\$&')}"`;
}

function linesOfGauges<Subject>(
  gauges: Gauges<Subject>,
  subjects: readonly (readonly [labels: string, Subject])[],
): string[] {
  const lines: string[] = [];
  for (const [name, [help, valueOf]] of Object.entries(gauges)) {
    lines.push(`# HELP varve_${name} ${help}`, `# TYPE varve_${name} gauge`);
    for (const [labels, subject] of subjects) {
      const value = valueOf(subject);
      if (value !== null) lines.push(`varve_${name}{${labels}} ${value}`);
    }
  }
  return lines;
}

export function toPrometheus(stats: StatsReport, repository: string): string {
  const labels = `repository=${labelValue(repository)}`;
  const datasets = stats.byDataset.map((own) => [`${labels},dataset=${labelValue(own.dataset)}`, own] as const);
  const outcomes = datasets.flatMap(([own, { newest }]) =>
    OUTCOMES.map((outcome) => [`${own},outcome="${outcome}"`, outcome === newest.outcome] as const),
  );
  const copies = stats.copies.map((own) => [`${labels},copy=${labelValue(own.path)}`, own] as const);
  const lines = [
    ...linesOfGauges(REPOSITORY_GAUGES, [[labels, stats]]),
    ...linesOfGauges(DATASET_GAUGES, datasets),
    ...linesOfGauges(OUTCOME_GAUGES, outcomes),
    ...linesOfGauges(COPY_GAUGES, copies),
  ];
  return `${lines.join('\n')}\n`;
}
