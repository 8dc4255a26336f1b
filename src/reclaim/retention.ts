import { UserError } from '../support/errors.js';

export const PERIODS = ['last', 'hourly', 'daily', 'weekly', 'monthly', 'yearly'] as const;
type Period = (typeof PERIODS)[number];

/** How many of each period to keep, with -1 for all, and a span such as `1y6m2d12h` before the newest snapshot. */
export type RetentionRule = Partial<Record<Period, number>> & { readonly within?: string };

const DAY_MS = 86_400_000;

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

function before(time: Date, span: string): Date {
  const amount = (unit: string): number =>
    [...span.matchAll(new RegExp(`(\\d+)${unit}`, 'g'))].reduce((sum, [, digits]) => sum + Number(digits), 0);
  const earlier = new Date(time);
  earlier.setFullYear(time.getFullYear() - amount('y'), time.getMonth() - amount('m'), time.getDate() - amount('d'));
  return new Date(earlier.getTime() - (amount('h') * DAY_MS) / 24);
}

/** A rule that keeps nothing is a slip, and would cost every snapshot. */
export function keepsAnything(rule: RetentionRule): boolean {
  return PERIODS.some((period) => rule[period]) || /[1-9]/.test(rule.within ?? '');
}

/** For each time, oldest first, why the rule keeps it. No reason means that it goes. These are restic's meanings. */
export function reasonsToKeep(rule: RetentionRule, times: readonly Date[], now = new Date()): string[][] {
  if (!keepsAnything(rule)) throw new UserError('this rule would keep no snapshot; name those that should go instead');
  const reasons = times.map((): string[] => []);
  const newestFirst = [...times.entries()].reverse();

  for (const period of PERIODS) {
    let left = rule[period] ?? 0;
    let lastKept: number | undefined;
    for (const [position, time] of newestFirst) {
      const number = PERIOD_OF[period](time, position);
      if (left === 0 || (number === lastKept && position > 0)) continue;
      reasons[position]?.push(number === lastKept ? `oldest ${period}` : period);
      lastKept = number;
      left--;
    }
  }

  // A snapshot from a clock that was wrong must not push all others out of the span.
  const newest = times
    .filter((time) => time <= now)
    .reduce((latest, time) => (time > latest ? time : latest), new Date(0));
  const start = rule.within === undefined ? undefined : before(newest, rule.within);
  for (const [position, time] of newestFirst) {
    if (start && time > start) reasons[position]?.push(`within ${rule.within}`);
  }
  return reasons;
}

export function describeRule(rule: RetentionRule): string {
  const parts = [...PERIODS, 'within' as const].filter((name) => rule[name]);
  return parts.map((name) => `--keep-${name} ${rule[name] === -1 ? 'unlimited' : rule[name]}`).join(' ');
}
