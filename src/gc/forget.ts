import type { Catalog } from '../snapshot/catalog.js';
import { assertNotPinned, findSnapshot } from '../snapshot/names.js';
import type { GcParts } from './parts.js';
import type { Reclaimer } from './reclaimer.js';
import type { RetentionRule } from './retention/rule.js';
import {
  historiesOf,
  judgeByRule,
  reportVerdicts,
  victimsOf,
  type ForgetReport,
  type Verdict,
} from './retention/verdicts.js';

/** Either names, or a rule and perhaps the one dataset that it is for. */
export interface ForgetRequest {
  readonly names?: readonly string[];
  readonly rule?: RetentionRule;
  readonly dataset?: string;
  readonly dryRun?: boolean;
}

export type ForgetParts = Pick<GcParts, 'catalog' | 'clock'> & { readonly reclaimer: Reclaimer };

function judge(catalog: Catalog, { names = [], rule, dataset }: ForgetRequest, now: Date): Verdict[] {
  if (rule) return historiesOf(catalog, dataset).flatMap((history) => judgeByRule(catalog, history, rule, now));
  return [...new Set(names.map((name) => findSnapshot(catalog, name)))].map((snapshot) => {
    assertNotPinned(catalog, snapshot);
    return { snapshot, isKept: false, reasons: ['named'] };
  });
}

/** A name that is wrong or pinned stops it before anything is forgotten. */
export async function forget(
  { catalog, clock, reclaimer }: ForgetParts,
  request: ForgetRequest,
): Promise<ForgetReport> {
  const dryRun = request.dryRun ?? false;
  await catalog.refresh();
  // Judged before the wait for its turn, so that it forgets nothing that was made after the command was given.
  const verdicts = judge(catalog, request, new Date(clock.now()));
  const freedBytes = dryRun ? 0 : await reclaimer.forget(() => victimsOf(verdicts));
  return { dryRun, snapshots: reportVerdicts(verdicts), freedBytes };
}
