import type { CopyStats } from '../copy/copy-notes.js';
import { MIB } from '../util/bytes.js';
import { DAY_MS } from '../util/duration.js';
import { shellWord } from '../util/shell-word.js';
import { formatAge, formatCount, formatSize, formatSpan } from '../util/wording.js';
import type { DatasetStatus, Facts } from './facts.js';

/** A copy's disk may be away for a while. */
const USUAL_MAX_LAG_MS = DAY_MS;
const MIN_DAYS_LEFT = 14;
/** Writers are refused a little before the end. */
const MIN_FREE_BYTES = 16 * MIB;
const MAX_AHEAD_MS = 3_600_000;
const EXCLUDES = '  # add your excludes';

export type ProblemKind =
  | 'away'
  | 'copy'
  | 'damage'
  | 'failed'
  | 'index'
  | 'no-backup'
  | 'not-mounted'
  | 'old'
  | 'outcome'
  | 'purge'
  | 'room'
  | 'saving'
  | 'shock';

/** Something that needs a person. Its fields are what `--json` prints. Scripts rely on them. */
export interface Problem {
  readonly kind: ProblemKind;
  /** The dataset, copy or path that it is about. Null for the whole repository. */
  readonly subject: string | null;
  readonly problem: string;
  /** For a shell. A word in capitals is for the person to fill in. */
  readonly fix: string;
}

export interface Circumstances {
  /** What a command calls the repository. */
  readonly target: string;
  readonly isMounted: boolean;
  /** Without one, no backup is too old. */
  readonly maxAgeMs?: number | undefined;
  /** The commands that start the scheduled backups, by dataset. */
  readonly starts?: ReadonlyMap<string, string> | undefined;
}

function varve(...words: string[]): string {
  return ['varve', ...words.map(shellWord)].join(' ');
}

function backupCommand({ dataset, source }: DatasetStatus, { target, isMounted, starts }: Circumstances): string {
  const start = starts?.get(dataset);
  if (start) return start;
  if (source || !isMounted) return varve('backup', target, source ?? 'SOURCE', '--dataset', dataset) + EXCLUDES;
  return `rsync -aHAX --delete SOURCE/ ${shellWord(`${target}/${dataset}/`)}${EXCLUDES}`;
}

/** The first that applies: each is mended by another backup. */
function faultOfBackup(
  { dataset, failure, lastBackup, newest }: DatasetStatus,
  nowMs: number,
  maxAgeMs: number | undefined,
): Pick<Problem, 'kind' | 'problem'> | undefined {
  if (failure) return { kind: 'failed', problem: `the last backup of ${dataset} made no snapshot: ${failure.cause}` };
  if (newest?.outcome === 'errors' || newest?.outcome === 'interrupted') {
    const what = newest.outcome === 'errors' ? 'lacks files' : 'is no whole backup';
    const cause = [newest.cause ?? [], newest.problems.slice(0, 1)].flat().join('; ');
    return { kind: 'outcome', problem: `${dataset}/${newest.snapshot} ${what}${cause && `: ${cause}`}` };
  }
  if (lastBackup === null) return { kind: 'no-backup', problem: `${dataset} has no backup` };
  const ageMs = nowMs - Date.parse(lastBackup);
  if (maxAgeMs === undefined || (ageMs <= maxAgeMs && ageMs >= -MAX_AHEAD_MS)) return undefined;
  const when = ageMs < 0 ? `is dated ${lastBackup}, so a clock is or was wrong` : `was ${formatAge(lastBackup, nowMs)}`;
  return { kind: 'old', problem: `the last good backup of ${dataset} ${when}` };
}

function* ofDataset(status: DatasetStatus, nowMs: number, circumstances: Circumstances): Generator<Problem> {
  const [{ dataset, newest, shocks }, { target, maxAgeMs }] = [status, circumstances];
  const fault = faultOfBackup(status, nowMs, maxAgeMs);
  if (fault) yield { ...fault, subject: dataset, fix: backupCommand(status, circumstances) };
  for (const { shock, before } of shocks.filter(({ isPinned }) => !isPinned)) {
    const name = `${dataset}/${before}`;
    const look = varve('diff', target, name, `${dataset}/${newest?.snapshot}`);
    yield {
      kind: 'shock',
      subject: name,
      problem: `${shock} since ${name}; look with \`${look}\`, then pin that snapshot, or forget it if all is well`,
      fix: varve('pin', target, name),
    };
  }
}

function* ofCopy(copy: CopyStats, nowMs: number, { target, maxAgeMs }: Circumstances): Generator<Problem> {
  const { path, automatic, behindSince, failure, lastCopy, snapshotsBehind } = copy;
  const lagMs = nowMs - Date.parse(behindSince ?? '');
  // One that has just been asked for may be on its way, with snapshots of any age.
  const isLate = automatic && lagMs > (maxAgeMs ?? USUAL_MAX_LAG_MS) && (failure ?? lastCopy) !== null;
  if (!isLate && (failure === null || automatic)) return;
  const lag = behindSince
    ? `lacks ${formatCount(snapshotsBehind, 'snapshot')}, from ${formatAge(behindSince, nowMs)}`
    : 'has failed';
  const problem = `the copy in ${path} ${lag}${failure ? `: ${failure}` : ''}`;
  yield { kind: 'copy', subject: path, problem, fix: varve('copy', target, path) };
}

function* ofRoom({ room, keepSize }: Facts, { target }: Circumstances): Generator<Problem> {
  const { usedBytes = 0, freeBytes, daysLeft } = room ?? {};
  const fix = `${varve('du', target)}  # then: ${varve('forget', target, '--keep-size', 'SIZE')}`;
  if ((freeBytes ?? Infinity) < MIN_FREE_BYTES) yield { kind: 'room', subject: null, problem: 'the disk is full', fix };
  else if ((daysLeft ?? Infinity) < MIN_DAYS_LEFT)
    yield {
      kind: 'room',
      subject: null,
      problem: `the disk will be full in about ${formatSpan(Math.max(1, daysLeft ?? 0) * DAY_MS)}`,
      fix,
    };
  else if (keepSize !== null && usedBytes > keepSize) {
    const problem = `the store has ${formatSize(usedBytes)}, more than the rule's size of ${formatSize(keepSize)}`;
    yield { kind: 'room', subject: null, problem, fix: varve('retention', target, '--dry-run') };
  }
}

function* ofStore(facts: Facts, { target }: Circumstances): Generator<Problem> {
  const { copies, damagedContainers, damagedRecords, faults, missingDisks } = facts;
  const [subject, log] = [null, `${varve('log', target)} | tail`];
  if (faults.store) {
    const problem = `the store cannot be reached (${faults.store}); bring its disk or its network back`;
    yield { kind: 'away', subject, problem, fix: varve('status', target) };
  } else if (faults.saving) {
    yield { kind: 'saving', subject, problem: `changes cannot be saved: ${faults.saving}`, fix: log };
  } else if (faults.index) {
    const problem = `the index cannot be used (${faults.index}); check the snapshots, and the next mount rebuilds it or says why not`;
    yield { kind: 'index', subject, problem, fix: varve('verify', target) };
  }
  const damage = [
    ...(missingDisks > 0 ? [`${formatCount(missingDisks, 'disk')} missing, to be plugged in or replaced first`] : []),
    ...(damagedContainers > 0 ? [`${formatCount(damagedContainers, 'container')} damaged or missing`] : []),
    ...damagedRecords.slice(0, 1),
  ];
  const from = damagedContainers > 0 && copies[0] ? ['--from', copies[0].path] : [];
  if (damage.length > 0)
    yield { kind: 'damage', subject, problem: damage.join('; '), fix: varve('verify', target, '--repair', ...from) };
  for (const path of facts.unfinishedPurges)
    yield {
      kind: 'purge',
      subject: path,
      problem: `the purge of ${path} is unfinished`,
      fix: varve('purge', target, path),
    };
}

/** All that needs a person, the worst first. */
export function problemsIn(facts: Facts, circumstances: Circumstances): Problem[] {
  const nowMs = Date.parse(facts.time);
  const fix = varve('backup', circumstances.target, 'SOURCE');
  const none: Problem = { kind: 'no-backup', subject: null, problem: 'there is no backup yet', fix };
  return [
    ...ofStore(facts, circumstances),
    ...(facts.datasets.length === 0 ? [none] : []),
    ...facts.datasets.flatMap((dataset) => [...ofDataset(dataset, nowMs, circumstances)]),
    ...ofRoom(facts, circumstances),
    ...facts.copies.flatMap((copy) => [...ofCopy(copy, nowMs, circumstances)]),
  ];
}
