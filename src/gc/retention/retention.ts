import { assertInStep } from '../../consistency/guards.js';
import { findHistory, fullName } from '../../snapshot/names.js';
import { defined } from '../../util/errors.js';
import { nameFromText, nameToText, NO_NAME, type RawName } from '../../util/raw-name.js';
import type { GcParts } from '../parts.js';
import type { Reclaimer, Victim } from '../reclaimer.js';
import { keepsAnything, type RetentionRule } from './rule.js';
import { readRetentionRules, ruleFor, writeRetentionRules, type RetentionRules } from './stored-rules.js';
import { historiesOf, judgeByStoredRule, reportVerdicts, victimsOf, type ForgetReport } from './verdicts.js';

export type RetentionReport = readonly { dataset: string | null; rule: RetentionRule }[];

/** Sets the rule of a dataset, or without one the rule for all others. Null removes it. */
export interface RuleChange {
  readonly dataset?: string | undefined;
  readonly rule: RetentionRule | null;
  /** The dataset is yet to have its first backup. */
  readonly isAhead?: boolean;
}

export type RetentionParts = Pick<
  GcParts,
  'assertWritable' | 'catalog' | 'checkpointer' | 'clock' | 'gcQueue' | 'log' | 'store' | 'storeFit' | 'tree'
> & { readonly reclaimer: Reclaimer };

/** Applies the stored rule for a dataset, if there is one. */
export async function applyRetention(parts: RetentionParts, dataset: RawName): Promise<void> {
  const { catalog, clock, log, reclaimer } = parts;
  const victimsBy = (rule: RetentionRule | undefined): Victim[] => {
    const verdicts = judgeByStoredRule(catalog, catalog.historyOf(dataset), rule, new Date(clock.now()));
    for (const { snapshot, isHeldBack, reasons } of verdicts) {
      if (isHeldBack) log.event(`the stored rule holds back from ${fullName(snapshot)} (${reasons.join(', ')})`);
    }
    return victimsOf(verdicts);
  };
  await reclaimer.forgetBy(async () => {
    const rule = ruleFor(await readRetentionRules(parts), dataset);
    return () => victimsBy(rule);
  });
}

/** What the stored rules would do now, after a change that is not stored. */
export async function previewRetention(
  parts: RetentionParts,
  { dataset, rule }: Partial<RuleChange>,
): Promise<ForgetReport> {
  const { catalog, clock } = parts;
  await catalog.refresh();
  const rules = await readRetentionRules(parts);
  if (rule !== undefined) setRule(rules, dataset, rule);
  const verdicts = historiesOf(catalog, dataset).flatMap((history) =>
    judgeByStoredRule(catalog, history, ruleFor(rules, defined(history[0]).dataset), new Date(clock.now())),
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

/** Returns the stored rules, after a change if one is given. */
export function retention(parts: RetentionParts, change?: RuleChange): Promise<RetentionReport> {
  return parts.gcQueue.run(async () => {
    const rules = await readRetentionRules(parts);
    if (change) {
      parts.assertWritable();
      await assertInStep(parts);
      const dataset = keyOf(change.dataset);
      // A slip in the name would leave the dataset to the rule for all others.
      if (change.dataset !== undefined && !change.isAhead && !rules.has(dataset) && !parts.tree.datasetFolder(dataset))
        findHistory(parts.catalog, change.dataset);
      setRule(rules, change.dataset, change.rule);
      await writeRetentionRules(parts, rules);
    }
    return [...rules].map(([dataset, rule]) => ({ dataset: dataset === NO_NAME ? null : nameToText(dataset), rule }));
  });
}
