import type { ForgetRequest } from '../gc/forget.js';
import type { RuleChange } from '../gc/retention/retention.js';
import { assertKeepsAnything, isSpan, PERIODS, type RetentionRule } from '../gc/retention/rule.js';
import { UserError } from '../util/errors.js';

// A program may pass anything, and some slips would cost snapshots.

function invalid(problem: string, wayOut?: string): UserError {
  return new UserError('INVALID', problem, wayOut);
}

/** An unset variable must not turn into the current folder. */
export function checkedPath(path: string): string {
  if (typeof path !== 'string' || path === '') throw invalid('the path is empty');
  return path;
}

export function checkedNames(names: readonly string[]): readonly string[] {
  const given: unknown = names;
  if (!Array.isArray(given) || given.some((name) => typeof name !== 'string'))
    throw invalid('the names are not a list of texts', 'write ["DATASET/NAME"]');
  return names;
}

function checkedDataset(dataset: string | undefined): string | undefined {
  if (dataset !== undefined && typeof dataset !== 'string') throw invalid('the dataset is not a name');
  return dataset;
}

/** A misspelt part would keep nothing. */
function checkedRule(rule: RetentionRule): RetentionRule {
  const parts = Object.entries(Object(rule) as Record<string, unknown>).filter(([, value]) => value !== undefined);
  for (const [name, value] of parts) {
    if (name === 'within') {
      if (typeof value !== 'string' || !isSpan(value))
        throw invalid('`within` is not a span', 'write one such as "30d"');
    } else if (!PERIODS.some((period) => period === name)) {
      throw invalid(`a rule has no part "${name}"`, `its parts are ${PERIODS.join(', ')} and within`);
    } else if (!Number.isSafeInteger(value) || (value as number) < -1) {
      throw invalid(`\`${name}\` is not a count`, 'give a whole number, or -1 for all');
    }
  }
  const checked = Object.fromEntries(parts) as RetentionRule;
  assertKeepsAnything(checked);
  return checked;
}

/** A misspelt `dataset` or `dryRun` would widen what a call does. */
function assertOnly(options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((key) => key !== 'signal' && !known.includes(key));
  if (unknown !== undefined)
    throw invalid(`there is no option "${unknown}"`, `the options are ${known.join(', ')} and signal`);
}

export function checkedChange(change: RuleChange): RuleChange {
  assertOnly(change, ['dataset', 'rule']);
  return { dataset: checkedDataset(change.dataset), rule: change.rule === null ? null : checkedRule(change.rule) };
}

export function checkedForget(request: ForgetRequest): ForgetRequest {
  assertOnly(request, ['names', 'rule', 'dataset', 'dryRun']);
  const { names, rule, dataset, dryRun } = request;
  if (names === undefined && rule !== undefined)
    return { rule: checkedRule(rule), dataset: checkedDataset(dataset), dryRun };
  if (names !== undefined && rule === undefined && dataset === undefined) return { names: checkedNames(names), dryRun };
  throw invalid('it is not clear what to forget', 'give either names, or a rule and perhaps its dataset');
}
