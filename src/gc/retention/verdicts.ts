import type { Catalog } from '../../snapshot/catalog.js';
import type { Snapshot } from '../../snapshot/history.js';
import { findHistory } from '../../snapshot/names.js';
import { isGood, type Outcome } from '../../snapshot/outcome.js';
import { DamageError } from '../../util/errors.js';
import { nameToText } from '../../util/raw-name.js';
import type { Victim } from '../reclaimer.js';
import { freeableBytes, type RoomParts } from '../room/freeable.js';
import { newestOfEachWorth, reasonsToKeep, type RetentionRule } from './rule.js';
import { guardedReasonsToKeep, type GuardedCandidate } from './safeguards.js';

export interface ForgetReport {
  readonly dryRun: boolean;
  readonly snapshots: readonly {
    dataset: string;
    snapshot: string;
    outcome: Outcome;
    action: 'keep' | 'forget';
    reasons: readonly string[];
  }[];
  readonly freedBytes: number;
  /** Only in a dry run: about what it would free. Null if a snapshot cannot be read. */
  readonly freeableBytes?: number | null;
}

export interface Verdict {
  readonly snapshot: Snapshot;
  readonly isKept: boolean;
  /** No size may take it. */
  readonly isGuarded: boolean;
  /** Only a safeguard of stored rules keeps it. */
  readonly isHeldBack?: boolean;
  readonly reasons: readonly string[];
}

function candidatesOf(catalog: Catalog, history: readonly Snapshot[]): (GuardedCandidate & { snapshot: Snapshot })[] {
  // A lost rename would put snapshots under another dataset's rule.
  const [unreadable] = catalog.damage;
  if (unreadable !== undefined)
    throw new DamageError(
      `no rule is applied while a record is damaged (${unreadable})`,
      'see "Recovery" in the manual',
    );
  const labelled = new Map(history.map(({ record }) => [record.label, record]));
  // Another host's dataset of the same name may hold something else altogether.
  return history
    .filter(({ record }) => catalog.histories.isOwn(record))
    .map((snapshot) => {
      const { record } = snapshot;
      const label = record.label && labelled.get(record.label) === record ? nameToText(record.label) : undefined;
      const { outcome, sequence, trend } = record;
      return { snapshot, time: new Date(record.time), outcome, sequence, trend, label };
    });
}

function verdictOn(catalog: Catalog, snapshot: Snapshot, isGuarded: boolean, kept: readonly string[] = []): Verdict {
  const isPinned = catalog.isPinned(snapshot.record);
  const reasons = [...kept, ...(isPinned ? ['pinned'] : [])];
  if (reasons.length > 0) return { snapshot, isKept: true, isGuarded: isGuarded || isPinned, reasons };
  const { outcome } = snapshot.record;
  return {
    snapshot,
    isKept: false,
    isGuarded: false,
    reasons: ['no rule keeps it', ...(isGood(outcome) ? [] : [outcome])],
  };
}

export function judgeByRule(catalog: Catalog, history: readonly Snapshot[], rule: RetentionRule, now: Date): Verdict[] {
  const candidates = candidatesOf(catalog, history);
  const [reasons, guarded] = [reasonsToKeep(rule, candidates, now), newestOfEachWorth(candidates)];
  return candidates.map((own) => verdictOn(catalog, own.snapshot, guarded.has(own), reasons.get(own)));
}

export function judgeByStoredRule(
  catalog: Catalog,
  history: readonly Snapshot[],
  rule: RetentionRule | undefined,
  now: Date,
): Verdict[] {
  if (rule === undefined) return history.map((snapshot) => verdictOn(catalog, snapshot, true, ['no rule is stored']));
  const candidates = candidatesOf(catalog, history);
  const { reasons, heldBack, guarded } = guardedReasonsToKeep(rule, candidates, now);
  return candidates.map((candidate) => ({
    ...verdictOn(catalog, candidate.snapshot, guarded.has(candidate), reasons.get(candidate)),
    isHeldBack: heldBack.has(candidate),
  }));
}

export function historiesOf(catalog: Catalog, dataset: string | undefined): Snapshot[][] {
  if (dataset !== undefined) return [findHistory(catalog, dataset)];
  return [...catalog.histories.datasets.keys()].sort().map((name) => catalog.histories.historyOf(name));
}

export function victimsOf(verdicts: readonly Verdict[]): Victim[] {
  return verdicts
    .filter(({ isKept }) => !isKept)
    .map(({ snapshot, reasons }) => ({ ...snapshot, why: reasons.join(', ') }));
}

export function reportVerdicts(verdicts: readonly Verdict[]): ForgetReport['snapshots'] {
  return verdicts.map(({ snapshot, isKept, reasons }) => ({
    dataset: nameToText(snapshot.dataset),
    snapshot: snapshot.name,
    outcome: snapshot.record.outcome,
    action: isKept ? 'keep' : 'forget',
    reasons,
  }));
}

/** Run it in the gc queue. */
export async function reportDryRun(parts: RoomParts, verdicts: readonly Verdict[]): Promise<ForgetReport> {
  const snapshots = reportVerdicts(verdicts);
  return { dryRun: true, snapshots, freedBytes: 0, freeableBytes: await freeableBytes(parts, victimsOf(verdicts)) };
}
