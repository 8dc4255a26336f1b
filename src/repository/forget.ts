import { keepsAnything, reasonsToKeep, type RetentionRule } from '../reclaim/retention.js';
import type { Catalog, Snapshot } from '../snapshot/catalog.js';
import { DamageError, UserError } from '../support/errors.js';
import { nameFromText, nameToText, NO_NAME, type RawName } from '../support/raw-name.js';
import { readRetentionRules, writeRetentionRules } from './retention-rules.js';
import { assertNotPinned, findHistory, findSnapshot, fullName } from './snapshot-names.js';
import type { Workspace } from './workspace.js';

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
    action: 'keep' | 'forget';
    reasons: readonly string[];
  }[];
  readonly freedBytes: number;
}

export type RetentionReport = readonly { dataset: string | null; rule: RetentionRule }[];

interface Verdict {
  readonly snapshot: Snapshot;
  readonly isKept: boolean;
  readonly reasons: readonly string[];
}

function judgeByRule(catalog: Catalog, given: readonly Snapshot[], rule: RetentionRule): Verdict[] {
  // Another host's dataset of the same name may hold something else altogether.
  const history = given.filter(({ record }) => catalog.isOwn(record));
  // A lost rename would put snapshots under another dataset's rule.
  const [unreadable] = catalog.damage;
  if (unreadable !== undefined)
    throw new DamageError(`no rule is applied while a record is damaged (${unreadable}); see "Recovery" in the manual`);
  const kept = reasonsToKeep(
    rule,
    history.map(({ record }) => new Date(record.time)),
  );
  return history.map((snapshot, position) => {
    const reasons = [...(kept[position] ?? []), ...(catalog.isPinned(snapshot.record) ? ['pinned'] : [])];
    return { snapshot, isKept: reasons.length > 0, reasons: reasons.length > 0 ? reasons : ['no rule keeps it'] };
  });
}

function judge(catalog: Catalog, { names = [], rule, dataset }: ForgetRequest): Verdict[] {
  if (rule) {
    const histories =
      dataset === undefined
        ? [...catalog.datasets.keys()].sort().map((name) => catalog.historyOf(name))
        : [findHistory(catalog, dataset)];
    return histories.flatMap((history) => judgeByRule(catalog, history, rule));
  }
  return [...new Set(names.map((name) => findSnapshot(catalog, name)))].map((snapshot) => {
    assertNotPinned(catalog, snapshot);
    return { snapshot, isKept: false, reasons: ['named'] };
  });
}

function victimsOf(verdicts: readonly Verdict[]): Snapshot[] {
  return verdicts.filter(({ isKept }) => !isKept).map(({ snapshot }) => snapshot);
}

/** A name that is wrong or pinned stops it before anything is forgotten. */
export async function forget({ archive, reclaimer }: Workspace, request: ForgetRequest): Promise<ForgetReport> {
  const dryRun = request.dryRun ?? false;
  await archive.catalog.refresh();
  // Judged before the wait for its turn, so that it forgets nothing that was made after the command was given.
  const verdicts = judge(archive.catalog, request);
  const freedBytes = dryRun ? 0 : await reclaimer.forget(() => victimsOf(verdicts));
  const snapshots = verdicts.map(({ snapshot, isKept, reasons }) => ({
    dataset: nameToText(snapshot.dataset),
    snapshot: snapshot.name,
    action: isKept ? ('keep' as const) : ('forget' as const),
    reasons,
  }));
  return { dryRun, snapshots, freedBytes };
}

/** Applies the stored rule for a dataset, if there is one. */
export async function applyRetention({ archive, reclaimer }: Workspace, dataset: RawName): Promise<void> {
  await reclaimer.forget(async () => {
    const rules = await readRetentionRules(archive);
    const rule = rules.get(dataset) ?? rules.get(NO_NAME);
    return rule ? victimsOf(judgeByRule(archive.catalog, archive.catalog.historyOf(dataset), rule)) : [];
  });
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
      const dataset = nameFromText(change.dataset?.replace(/\/+$/, '') ?? '');
      // A slip in the name would leave the dataset to the rule for all others.
      if (change.dataset !== undefined && !rules.has(dataset) && !workspace.tree.datasetFolder(dataset))
        findHistory(workspace.archive.catalog, change.dataset);
      if (change.rule && keepsAnything(change.rule)) rules.set(dataset, change.rule);
      else rules.delete(dataset);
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
    for (const snapshot of snapshots) {
      if (!archive.catalog.snapshotOf(snapshot.record))
        throw new UserError(`${fullName(snapshot)} has just been forgotten`);
      await archive.catalog.setPinned(snapshot.record, isPinned);
    }
  });
  return snapshots;
}
