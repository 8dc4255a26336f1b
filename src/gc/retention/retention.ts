import type { ConfigFile } from '../../config/config-file.js';
import { assertInStep } from '../../consistency/guards.js';
import { findHistory, fullName } from '../../snapshot/names.js';
import { defined } from '../../util/errors.js';
import { nameFromText, nameToText, NO_NAME, type RawName } from '../../util/raw-name.js';
import type { GcParts } from '../parts.js';
import type { Reclaimer } from '../reclaimer.js';
import type { RoomParts } from '../room/freeable.js';
import { keepsAnything, type RetentionRule } from './rule.js';
import { collectIfOver, thinToSize, type SizeParts } from './size.js';
import { readRetentionRules, ruleFor, writeRetentionRules, type RetentionRules } from './stored-rules.js';
import {
  historiesOf,
  judgeByStoredRule,
  reportDryRun,
  victimsOf,
  type ForgetReport,
  type Verdict,
} from './verdicts.js';

export type RetentionReport = readonly { dataset: string | null; rule: RetentionRule }[];

/** Sets the rule of a dataset, or without one the rule for all others. Null removes it. */
export interface RuleChange {
  readonly dataset?: string | undefined;
  readonly rule: RetentionRule | null;
  /** The dataset is yet to have its first backup. */
  readonly isAhead?: boolean;
}

export type RetentionParts = Pick<GcParts, 'assertWritable' | 'clock' | 'log' | 'storeFit'> &
  RoomParts &
  SizeParts & { readonly configFile: ConfigFile; readonly reclaimer: Reclaimer };

/**
 * What the stored rules say of some datasets. A size in the default rule is that of all datasets together, so it
 * brings in all that have no rule of their own. Run it in the gc queue.
 */
async function judge(parts: RetentionParts, rules: RetentionRules, given: readonly RawName[]): Promise<Verdict[]> {
  const { catalog, clock } = parts;
  const follows = (dataset: RawName): boolean => !rules.has(dataset);
  const sizeOfAll = rules.get(NO_NAME)?.size;
  const datasets = [
    ...new Set([...given, ...(sizeOfAll ? [...catalog.histories.datasets.keys()].filter(follows) : [])]),
  ].sort();
  let verdicts = datasets.flatMap((dataset) =>
    judgeByStoredRule(catalog, catalog.histories.historyOf(dataset), ruleFor(rules, dataset), new Date(clock.now())),
  );
  for (const dataset of datasets) {
    const size = rules.get(dataset)?.size;
    if (size) verdicts = await thinToSize(parts, verdicts, { size, dataset, governs: () => true });
  }
  return sizeOfAll ? thinToSize(parts, verdicts, { size: sizeOfAll, dataset: undefined, governs: follows }) : verdicts;
}

/** Applies the stored rule for a dataset, if there is one. */
export async function applyRetention(parts: RetentionParts, dataset: RawName): Promise<void> {
  const { log, reclaimer } = parts;
  let sizeToMeet: number | undefined;
  await reclaimer.forgetBy(async () => {
    const rules = await readRetentionRules(parts);
    return async () => {
      const verdicts = await judge(parts, rules, [dataset]);
      for (const { snapshot, isHeldBack, reasons } of verdicts) {
        if (isHeldBack) log.event(`the stored rule holds back from ${fullName(snapshot)} (${reasons.join(', ')})`);
      }
      sizeToMeet = rules.get(NO_NAME)?.size;
      return victimsOf(verdicts);
    };
  });
  if (sizeToMeet) await collectIfOver(parts, sizeToMeet);
}

/** What the stored rules would do now, after a change that is not stored. */
export function previewRetention(parts: RetentionParts, { dataset, rule }: Partial<RuleChange>): Promise<ForgetReport> {
  return parts.gcQueue.run(async () => {
    await parts.catalog.refresh();
    const rules = await readRetentionRules(parts);
    if (rule !== undefined) setRule(rules, dataset, rule);
    const datasets = historiesOf(parts.catalog, dataset).map((history) => defined(history[0]).dataset);
    const verdicts = await judge(parts, rules, datasets);
    return reportDryRun(
      parts,
      verdicts.filter(({ snapshot }) => datasets.includes(snapshot.dataset)),
    );
  });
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
      if (change.rule?.size) await parts.configFile.addFeature('keep-size');
      await writeRetentionRules(parts, rules);
    }
    return [...rules].map(([dataset, rule]) => ({ dataset: dataset === NO_NAME ? null : nameToText(dataset), rule }));
  });
}
