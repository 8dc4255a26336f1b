import type { Catalog } from '../snapshot/catalog.js';
import { assertNotPinned, findHistory, findSnapshot } from '../snapshot/names.js';
import { defined } from '../util/errors.js';
import type { GcParts } from './parts.js';
import type { Reclaimer } from './reclaimer.js';
import type { RetentionRule } from './retention/rule.js';
import { collectIfOver, thinToSize, type SizeParts } from './retention/size.js';
import {
  historiesOf,
  judgeByRule,
  reportDryRun,
  reportVerdicts,
  victimsOf,
  type ForgetReport,
  type Verdict,
} from './retention/verdicts.js';
import type { RoomParts } from './room/freeable.js';

/** Either names, or a rule and perhaps the one dataset that it is for. */
export interface ForgetRequest {
  readonly names?: readonly string[];
  readonly rule?: RetentionRule;
  readonly dataset?: string;
  readonly dryRun?: boolean;
}

export type ForgetParts = Pick<GcParts, 'clock'> & RoomParts & SizeParts & { readonly reclaimer: Reclaimer };

function judge(catalog: Catalog, { names = [], rule, dataset }: ForgetRequest, now: Date): Verdict[] {
  if (rule) return historiesOf(catalog, dataset).flatMap((history) => judgeByRule(catalog, history, rule, now));
  return [...new Set(names.map((name) => findSnapshot(catalog, name)))].map((snapshot) => {
    assertNotPinned(catalog, snapshot);
    return { snapshot, isKept: false, isGuarded: false, reasons: ['named'] };
  });
}

/** A name that is wrong or pinned stops it before anything is forgotten. */
export async function forget(parts: ForgetParts, request: ForgetRequest): Promise<ForgetReport> {
  const { catalog, clock, gcQueue, reclaimer } = parts;
  await catalog.refresh();
  // Judged before the wait for its turn, so that it forgets nothing that was made after the command was given.
  let verdicts = judge(catalog, request, new Date(clock.now()));
  const size = request.rule?.size;
  const dataset = request.dataset === undefined ? undefined : defined(findHistory(catalog, request.dataset)[0]).dataset;
  const thin = async (): Promise<Verdict[]> =>
    size ? (verdicts = await thinToSize(parts, verdicts, { size, dataset, governs: () => true })) : verdicts;
  if (request.dryRun) return gcQueue.run(async () => reportDryRun(parts, await thin()));

  let freedBytes = await reclaimer.forget(async () => victimsOf(await thin()));
  if (size && dataset === undefined) freedBytes += await collectIfOver(parts, size);
  return { dryRun: false, snapshots: reportVerdicts(verdicts), freedBytes };
}
