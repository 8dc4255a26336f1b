import { keepsAnything, reasonsToKeep, type RetentionRule } from './retention/rule.js';
import { guardedReasonsToKeep, type GuardedCandidate } from './retention/safeguards.js';
import type { Catalog, Snapshot } from '../snapshot/catalog.js';
import { isGood, type Outcome } from '../snapshot/outcome.js';
import { DamageError, defined, UserError } from '../util/errors.js';
import { logEvent } from '../util/log.js';
import { nameFromText, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import type { Victim } from './reclaimer.js';
import { readRetentionRules, ruleFor, writeRetentionRules, type RetentionRules } from './retention/stored-rules.js';
import { assertNotPinned, findHistory, findSnapshot, fullName } from '../snapshot/names.js';
import type { Workspace } from '../repository/wiring.js';

/** Either names, or a rule and perhaps the one dataset that it is for. */
export interface ForgetRequest {
  readonly names?: readonly string[];
  readonly rule?: RetentionRule;
  readonly dataset?: string;
  readonly dryRun?: boolean;
}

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
}

export type RetentionReport = readonly { dataset: string | null; rule: RetentionRule }[];

interface Verdict {
  readonly snapshot: Snapshot;
  readonly isKept: boolean;
  /** Only a safeguard of stored rules keeps it. */
  readonly isHeldBack?: boolean;
  readonly reasons: readonly string[];
}

function candidatesOf(catalog: Catalog, history: readonly Snapshot[]): (GuardedCandidate & { snapshot: Snapshot })[] {
  // A lost rename would put snapshots under another dataset's rule.
  const [unreadable] = catalog.damage;
  if (unreadable !== undefined)
    throw new DamageError(`no rule is applied while a record is damaged (${unreadable}); see "Recovery" in the manual`);
  const labelled = new Map(history.map(({ record }) => [record.label, record]));
  // Another host's dataset of the same name may hold something else altogether.
  return history
    .filter(({ record }) => catalog.isOwn(record))
    .map((snapshot) => {
      const { record } = snapshot;
      const label = record.label && labelled.get(record.label) === record ? nameToText(record.label) : undefined;
      const { outcome, sequence, trend } = record;
      return { snapshot, time: new Date(record.time), outcome, sequence, trend, label };
    });
}

function verdictOn(catalog: Catalog, snapshot: Snapshot, kept: readonly string[] = []): Verdict {
  const reasons = [...kept, ...(catalog.isPinned(snapshot.record) ? ['pinned'] : [])];
  if (reasons.length > 0) return { snapshot, isKept: true, reasons };
  const { outcome } = snapshot.record;
  return { snapshot, isKept: false, reasons: ['no rule keeps it', ...(isGood(outcome) ? [] : [outcome])] };
}

function judgeByRule(catalog: Catalog, history: readonly Snapshot[], rule: RetentionRule): Verdict[] {
  const candidates = candidatesOf(catalog, history);
  const reasons = reasonsToKeep(rule, candidates);
  return candidates.map((candidate) => verdictOn(catalog, candidate.snapshot, reasons.get(candidate)));
}

function judgeByStoredRule(catalog: Catalog, history: readonly Snapshot[], rule: RetentionRule | undefined): Verdict[] {
  if (rule === undefined) return history.map((snapshot) => verdictOn(catalog, snapshot, ['no rule is stored']));
  const candidates = candidatesOf(catalog, history);
  const { reasons, heldBack } = guardedReasonsToKeep(rule, candidates);
  return candidates.map((candidate) => ({
    ...verdictOn(catalog, candidate.snapshot, reasons.get(candidate)),
    isHeldBack: heldBack.has(candidate),
  }));
}

function historiesOf(catalog: Catalog, dataset: string | undefined): Snapshot[][] {
  if (dataset !== undefined) return [findHistory(catalog, dataset)];
  return [...catalog.datasets.keys()].sort().map((name) => catalog.historyOf(name));
}

function judge(catalog: Catalog, { names = [], rule, dataset }: ForgetRequest): Verdict[] {
  if (rule) return historiesOf(catalog, dataset).flatMap((history) => judgeByRule(catalog, history, rule));
  return [...new Set(names.map((name) => findSnapshot(catalog, name)))].map((snapshot) => {
    assertNotPinned(catalog, snapshot);
    return { snapshot, isKept: false, reasons: ['named'] };
  });
}

function victimsOf(verdicts: readonly Verdict[]): Victim[] {
  return verdicts
    .filter(({ isKept }) => !isKept)
    .map(({ snapshot, reasons }) => ({ ...snapshot, why: reasons.join(', ') }));
}

function reportVerdicts(verdicts: readonly Verdict[]): ForgetReport['snapshots'] {
  return verdicts.map(({ snapshot, isKept, reasons }) => ({
    dataset: nameToText(snapshot.dataset),
    snapshot: snapshot.name,
    outcome: snapshot.record.outcome,
    action: isKept ? 'keep' : 'forget',
    reasons,
  }));
}

/** A name that is wrong or pinned stops it before anything is forgotten. */
export async function forget({ archive, reclaimer }: Workspace, request: ForgetRequest): Promise<ForgetReport> {
  const dryRun = request.dryRun ?? false;
  await archive.catalog.refresh();
  // Judged before the wait for its turn, so that it forgets nothing that was made after the command was given.
  const verdicts = judge(archive.catalog, request);
  const freedBytes = dryRun ? 0 : await reclaimer.forget(() => victimsOf(verdicts));
  return { dryRun, snapshots: reportVerdicts(verdicts), freedBytes };
}

/** Applies the stored rule for a dataset, if there is one. */
export async function applyRetention({ archive, reclaimer }: Workspace, dataset: RawName): Promise<void> {
  await reclaimer.forget(async () => {
    const rule = ruleFor(await readRetentionRules(archive), dataset);
    const verdicts = judgeByStoredRule(archive.catalog, archive.catalog.historyOf(dataset), rule);
    for (const { snapshot, isHeldBack, reasons } of verdicts) {
      if (isHeldBack) logEvent(`the stored rule holds back from ${fullName(snapshot)} (${reasons.join(', ')})`);
    }
    return victimsOf(verdicts);
  });
}

/** What the stored rules would do now, after a change that is not stored. */
export async function previewRetention(
  { archive }: Workspace,
  { dataset, rule }: { dataset?: string; rule?: RetentionRule | null },
): Promise<ForgetReport> {
  const { catalog } = archive;
  await catalog.refresh();
  const rules = await readRetentionRules(archive);
  if (rule !== undefined) setRule(rules, dataset, rule);
  const verdicts = historiesOf(catalog, dataset).flatMap((history) =>
    judgeByStoredRule(catalog, history, ruleFor(rules, defined(history[0]).dataset)),
  );
  return { dryRun: true, snapshots: reportVerdicts(verdicts), freedBytes: 0 };
}

function keyOf(dataset: string | undefined): RawName {
  return dataset === undefined ? NO_NAME : nameFromText(dataset.replace(/\/+$/, ''));
}

function setRule(rules: RetentionRules, dataset: string | undefined, rule: RetentionRule | null): void {
  if (rule && keepsAnything(rule)) rules.set(keyOf(dataset), rule);
  else rules.delete(keyOf(dataset));
}

/** Returns the stored rules, after setting one, or removing it with null. */
export function retention(
  workspace: Workspace,
  change?: { dataset?: string; rule: RetentionRule | null },
): Promise<RetentionReport> {
  return workspace.reclaimer.queue.run(async () => {
    const rules = await readRetentionRules(workspace.archive);
    if (change) {
      workspace.assertWritable();
      await workspace.storeFit.assert();
      const dataset = keyOf(change.dataset);
      // A slip in the name would leave the dataset to the rule for all others.
      if (change.dataset !== undefined && !rules.has(dataset) && !workspace.tree.datasetFolder(dataset))
        findHistory(workspace.archive.catalog, change.dataset);
      setRule(rules, change.dataset, change.rule);
      await writeRetentionRules(workspace.archive, rules);
    }
    return [...rules].map(([dataset, rule]) => ({ dataset: dataset === NO_NAME ? null : nameToText(dataset), rule }));
  });
}

export async function setPinned(
  workspace: Workspace,
  names: readonly string[],
  isPinned: boolean,
): Promise<Snapshot[]> {
  const { archive, reclaimer } = workspace;
  workspace.assertWritable();
  await archive.catalog.refresh();
  const snapshots = names.map((name) => findSnapshot(archive.catalog, name));
  await reclaimer.queue.run(async () => {
    await workspace.storeFit.assert();
    for (const snapshot of snapshots) {
      if (!archive.catalog.snapshotOf(snapshot.record))
        throw new UserError(`${fullName(snapshot)} has just been forgotten`);
      await archive.catalog.setPinned(snapshot.record, isPinned);
    }
  });
  return snapshots;
}
