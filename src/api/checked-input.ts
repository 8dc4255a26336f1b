import { isAbsolute } from 'node:path';
import type { ForgetRequest } from '../gc/forget.js';
import type { RuleChange } from '../gc/retention/retention.js';
import { assertKeepsAnything, isSpan, MIN_KEPT_SIZE, PERIODS, type RetentionRule } from '../gc/retention/rule.js';
import { UserError } from '../util/errors.js';
import { faultOfLabel } from '../util/labels.js';

// Values that have the right type, and would still cost snapshots or files. An unset variable gives most of them.

function invalid(problem: string, wayOut?: string): UserError {
  return new UserError('INVALID', problem, wayOut);
}

/** Absolute, since the program may change its folder before the path is used. */
export function checkedPath(path: string): string {
  if (path === '') throw invalid('the path is empty');
  return isAbsolute(path) ? path : `${process.cwd()}/${path}`;
}

export function checkedLabel(label: string | undefined): string | null {
  const fault = label === undefined ? undefined : faultOfLabel(label);
  if (fault) throw invalid(`"${label}" is no label: ${fault}`);
  return label ?? null;
}

/** Without a dataset, a rule is for all of them. */
function checkedDataset(request: { dataset?: string | undefined }): string | undefined {
  if ('dataset' in request && !/[^/]/.test(request.dataset ?? ''))
    throw invalid('the name of the dataset is empty', 'leave it out for a rule that is for all datasets');
  return request.dataset;
}

/** A misspelt part would keep nothing. */
function checkedRule(rule: RetentionRule | null | undefined): RetentionRule {
  const checked = { ...rule };
  for (const [name, value] of Object.entries(checked) as [string, unknown][]) {
    if (name === 'within') {
      if (typeof value !== 'string' || !isSpan(value))
        throw invalid('`within` is not a span', 'write one such as "30d"');
    } else if (name === 'size') {
      if (!Number.isSafeInteger(value) || (value as number) < MIN_KEPT_SIZE)
        throw invalid('`size` is not a number of bytes', `give at least ${MIN_KEPT_SIZE}`);
    } else if (!PERIODS.some((period) => period === name)) {
      throw invalid(`a rule has no part "${name}"`, `its parts are ${PERIODS.join(', ')}, within and size`);
    } else if (!Number.isSafeInteger(value) || (value as number) < -1) {
      throw invalid(`\`${name}\` is not a count`, 'give a whole number, or -1 for all');
    }
  }
  assertKeepsAnything(checked);
  return checked;
}

export function checkedChange(change: Partial<RuleChange>): RuleChange {
  return { dataset: checkedDataset(change), rule: change.rule === null ? null : checkedRule(change.rule) };
}

export function checkedPreview(change: Partial<RuleChange>): Partial<RuleChange> {
  return change.rule === undefined ? { dataset: checkedDataset(change) } : checkedChange(change);
}

export function checkedForget(request: ForgetRequest): ForgetRequest {
  const { names, rule, dataset, dryRun } = request;
  if (names === undefined && rule !== undefined)
    return { rule: checkedRule(rule), dataset: checkedDataset(request), dryRun };
  if (names !== undefined && rule === undefined && dataset === undefined) return { names: [...names], dryRun };
  throw invalid('it is not clear what to forget', 'give either names, or a rule and perhaps its dataset');
}
