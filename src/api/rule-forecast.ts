import type { RetentionRule } from '../gc/retention/rule.js';
import type { SnapshotReport } from '../query/snapshots.js';
import type { Target } from './target.js';

export interface Forecast {
  /** As its flags. */
  readonly rule: string;
  /** What a size costs cannot be told before the snapshots are there. */
  readonly hasSize: boolean;
  /** How many of the dates it would not keep. */
  readonly forgottenCount: number;
  /** The snapshots that it would keep if it were not for the new ones. */
  readonly pushedOut: readonly SnapshotReport[];
}

/** The dataset's own, or else the default. */
export async function storedRuleFor(
  target: Target,
  dataset: string,
  signal?: AbortSignal,
): Promise<RetentionRule | undefined> {
  const rules = await target.onIndex('retention', [null], { signal });
  return (rules.find((own) => own.dataset === dataset) ?? rules.find((own) => own.dataset === null))?.rule;
}

/**
 * What a dataset's stored rule would do to snapshots of some dates, if `followed` after one more backup now. It leaves
 * out the safeguards, which only put that off. Undefined if there is no rule.
 */
export async function forecastRule(
  target: Target,
  dataset: string,
  { present, added, followed }: { present: readonly SnapshotReport[]; added: readonly Date[]; followed: boolean },
  signal: AbortSignal | undefined,
): Promise<Forecast | undefined> {
  const rule = await storedRuleFor(target, dataset, signal);
  if (rule === undefined) return undefined;
  const { describeRule, reasonsToKeep } = await import('../gc/retention/rule.js');
  const now = new Date();
  const good = (time: Date): { time: Date; outcome: SnapshotReport['outcome'] } => ({ time, outcome: 'complete' });
  const old = present.map((report) => ({ time: new Date(report.time), outcome: report.outcome, report }));
  const [fresh, next] = [added.map(good), followed ? [good(now)] : []];
  const keptOf = (history: ReturnType<typeof good>[]): ReadonlyMap<unknown, unknown> =>
    reasonsToKeep(rule, [...history.sort((first, second) => +first.time - +second.time), ...next], now);
  const [before, after] = [keptOf([...old]), keptOf([...old, ...fresh])];
  return {
    rule: describeRule(rule),
    hasSize: rule.size !== undefined,
    forgottenCount: fresh.filter((own) => !after.has(own)).length,
    pushedOut: old
      .filter((own) => before.has(own) && !after.has(own) && !own.report.pinned)
      .map(({ report }) => report),
  };
}

export async function snapshotsOf(target: Target, dataset: string, signal?: AbortSignal): Promise<SnapshotReport[]> {
  return (await target.onStore('snapshots', [], { signal })).filter((own) => own.dataset === dataset);
}
