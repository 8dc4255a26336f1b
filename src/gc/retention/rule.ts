import { isBetter, isGood, unsurpassed, type Outcome } from '../../snapshot/outcome.js';
import { DAY_MS } from '../../util/duration.js';
import { UserError } from '../../util/errors.js';
import { appendTo } from '../../util/maps.js';
import { formatSize } from '../../util/wording.js';

export const CALENDAR_PERIODS = ['hourly', 'daily', 'weekly', 'monthly', 'yearly'] as const;
export const PERIODS = ['last', ...CALENDAR_PERIODS] as const;
type Period = (typeof PERIODS)[number];

/**
 * How many of each period to keep, with -1 for all, and a span such as `1y6m2d12h` before the newest snapshot.
 * Of what those keep, or without them of all, the oldest go until the rest fit into `size` bytes.
 */
export type RetentionRule = Partial<Record<Period, number>> & { readonly within?: string; readonly size?: number };

/** Less is a slip, such as a number without its unit. */
export const MIN_KEPT_SIZE = 64 * 1024;

const EARLIEST_DATE_MS = -8.64e15;

function dayNumber(time: Date): number {
  return Date.UTC(time.getFullYear(), time.getMonth(), time.getDate()) / DAY_MS;
}

/** In local time. Two snapshots are in the same period if they get the same number. */
const PERIOD_OF: Record<Period, (time: Date, position: number) => number> = {
  last: (_, position) => position,
  hourly: (time) => 24 * dayNumber(time) + time.getHours(),
  daily: dayNumber,
  // Weeks start on Monday, and day 0 was a Thursday.
  weekly: (time) => Math.floor((dayNumber(time) + 3) / 7),
  monthly: (time) => 12 * time.getFullYear() + time.getMonth(),
  yearly: (time) => time.getFullYear(),
};

export function isSpan(text: string): boolean {
  return /^(\d{1,5}[ymdh])+$/.test(text);
}

export function before(time: Date, span: string): Date {
  const amount = (unit: string): number =>
    [...span.matchAll(new RegExp(`(\\d+)${unit}`, 'g'))].reduce((sum, [, digits]) => sum + Number(digits), 0);
  const earlier = new Date(time);
  earlier.setFullYear(time.getFullYear() - amount('y'), time.getMonth() - amount('m'), time.getDate() - amount('d'));
  const start = new Date(earlier.getTime() - (amount('h') * DAY_MS) / 24);
  return Number.isNaN(start.getTime()) ? new Date(EARLIEST_DATE_MS) : start;
}

function hasOnlySize({ size, ...others }: RetentionRule): boolean {
  return Boolean(size) && Object.values(others).every((value) => value === undefined);
}

/** A rule that keeps nothing is a slip, and would cost every snapshot. */
export function keepsAnything(rule: RetentionRule): boolean {
  return PERIODS.some((period) => rule[period]) || /[1-9]/.test(rule.within ?? '') || hasOnlySize(rule);
}

export function assertKeepsAnything(rule: RetentionRule): void {
  if (!keepsAnything(rule))
    throw new UserError('INVALID', 'this rule would keep no snapshot', 'name those that should go instead');
}

/** A snapshot as a rule sees it. */
export interface Candidate {
  readonly time: Date;
  readonly outcome: Outcome;
}

/** Why each snapshot stays. One that is missing goes. */
export class Reasons<Item extends Candidate> extends Map<Item, string[]> {
  add(item: Item, reason: string): void {
    appendTo(this, item, reason);
  }

  /** For a safeguard, which is worth a word only where it makes the difference. */
  addIfNone(item: Item | undefined, reason: string): void {
    if (item && !this.has(item)) this.add(item, reason);
  }
}

/** The newest of each of the last `count` periods, and the oldest while the count is not used up, as in restic. */
function* fillPeriods<Item extends Candidate>(
  items: readonly Item[],
  period: Period,
  count: number,
): Generator<{ item: Item; isOldest: boolean }> {
  let left = count;
  let lastKept: number | undefined;
  for (const [position, item] of [...items.entries()].reverse()) {
    const number = PERIOD_OF[period](item.time, position);
    if (left === 0 || (number === lastKept && position > 0)) continue;
    yield { item, isOldest: number === lastKept };
    lastKept = number;
    left--;
  }
}

/** Adds the reasons for the snapshots of one worth. They get only the places that better ones leave. */
function keepAmongEquals<Item extends Candidate>(
  rule: RetentionRule,
  history: readonly Item[],
  outcome: Outcome,
  now: Date,
  reasons: Reasons<Item>,
): void {
  const rivals = history.filter((item) => !isBetter(outcome, item.outcome));
  const better = new Set(rivals.filter((item) => isBetter(item.outcome, outcome)));
  const equals = rivals.filter((item) => !better.has(item));

  const { last = 0 } = rule;
  // One file that can never be read must not leave a dataset with a single recent backup.
  const recent = outcome === 'errors' ? rivals.length - 1 - rivals.findLastIndex((item) => better.has(item)) : 0;
  const places = last < 0 ? last : Math.max(last - better.size, Math.min(last, recent));
  for (const { item } of fillPeriods(equals, 'last', places)) reasons.add(item, 'last');

  for (const period of CALENDAR_PERIODS) {
    const taken = new Set([...better].map(({ time }) => PERIOD_OF[period](time, 0)));
    const contenders = rivals.filter((item) => better.has(item) || !taken.has(PERIOD_OF[period](item.time, 0)));
    for (const { item, isOldest } of fillPeriods(contenders, period, rule[period] ?? 0)) {
      if (!better.has(item)) reasons.add(item, isOldest ? `oldest ${period}` : period);
    }
  }

  if (rule.within === undefined) return;
  // A snapshot from a clock that was wrong must not push all others out of the span.
  const newest = rivals.reduce((latest, { time }) => (time > latest && time <= now ? time : latest), new Date(0));
  const start = before(newest, rule.within);
  for (const item of equals) {
    if (item.time > start) reasons.add(item, `within ${rule.within}`);
  }
}

/** What a rule keeps of a history, which is oldest first. Among good snapshots it means what restic's does. */
export function reasonsToKeep<Item extends Candidate>(
  rule: RetentionRule,
  history: readonly Item[],
  now: Date,
): Reasons<Item> {
  assertKeepsAnything(rule);
  const reasons = new Reasons<Item>();
  for (const outcome of ['complete', 'errors', 'interrupted'] as const)
    keepAmongEquals(rule, history, outcome, now, reasons);
  for (const [item, [reason = '']] of newestOfEachWorth(history)) reasons.addIfNone(item, reason);
  if (hasOnlySize(rule)) for (const item of history) reasons.addIfNone(item, 'size');
  return reasons;
}

/** No rule forgets these. */
export function newestOfEachWorth<Item extends Candidate>(history: readonly Item[]): Reasons<Item> {
  const reasons = new Reasons<Item>();
  for (const item of unsurpassed(history))
    reasons.add(item, isGood(item.outcome) ? 'newest good' : `newest ${item.outcome}, until a better one follows`);
  return reasons;
}

export function describeRule(rule: RetentionRule): string {
  const parts = [...PERIODS, 'within' as const].filter((name) => rule[name]);
  const flags = parts.map((name) => `--keep-${name} ${rule[name] === -1 ? 'unlimited' : rule[name]}`);
  return [...flags, ...(rule.size ? [`--keep-size ${formatSize(rule.size).replace(' ', '')}`] : [])].join(' ');
}
