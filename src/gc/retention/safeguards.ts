import { isGood } from '../../snapshot/outcome.js';
import { MAX_PAUSE_MS, SHOCK_DAYS } from '../../snapshot/shocks.js';
import { SHOCK_TEXTS, type Trend } from '../../snapshot/trend.js';
import { DAY_MS } from '../../util/duration.js';
import {
  before,
  CALENDAR_PERIODS,
  keepsAnything,
  newestOfEachWorth,
  type Reasons,
  reasonsToKeep,
  type Candidate,
  type RetentionRule,
} from './rule.js';

const PERIOD_DAYS = { hourly: 1 / 24, daily: 1, weekly: 7, monthly: 31, yearly: 366 };
/** A machine that is off for a few days is ordinary, and costs a count only one place. */
const MIN_JUMP_FOR_COUNTS_MS = 7 * DAY_MS;
/** Backups that are often further apart than the rule's span must rotate too. */
const JUMPS_PER_SPAN = 3;

export interface GuardedCandidate extends Candidate {
  readonly sequence: number;
  /** The label that points to it now. */
  readonly label?: string | undefined;
  readonly trend?: Trend | undefined;
}

/** The parts of a rule that go by dates, each with the time that it covers. */
function datedParts(rule: RetentionRule, now: Date): { part: RetentionRule; spanMs: number }[] {
  const counted = CALENDAR_PERIODS.filter((period) => (rule[period] ?? 0) > 0);
  const spans = counted.map((period) => (1 + (rule[period] ?? 0)) * PERIOD_DAYS[period] * DAY_MS);
  const { within } = rule;
  return [
    {
      part: Object.fromEntries(counted.map((period) => [period, rule[period]])),
      spanMs: Math.max(MIN_JUMP_FOR_COUNTS_MS, ...spans),
    },
    { part: { within }, spanMs: now.getTime() - before(now, within ?? '').getTime() },
  ].filter(({ part }) => keepsAnything(part));
}

/** Nightly backups are always a little more or less than a day apart. */
function isUsualPause(pauseMs: number, earlier: readonly number[]): boolean {
  return pauseMs > 0 && pauseMs <= MAX_PAUSE_MS && earlier.length > 0 && earlier.every((other) => pauseMs <= 2 * other);
}

/** The positions of the snapshots that came right after a jump of more than a span, until another span has passed. */
function* recentJumps(history: readonly GuardedCandidate[], spanMs: number): Generator<number> {
  let spansPassed = 0;
  for (let position = history.length - 1; position > 0 && spansPassed < 1; position--) {
    // The gap also covers snapshots that are forgotten. The pause is the part of it after the last of them.
    const gapMs = Number(history[position]?.time) - Number(history[position - 1]?.time);
    const [pauseMs = 0, ...earlier] = history[position]?.trend?.pausesMs ?? [];
    const isJump = Math.abs(pauseMs) > spanMs && !isUsualPause(pauseMs, earlier);
    if (isJump) yield position;
    spansPassed += Math.max(0, isJump ? gapMs - pauseMs : gapMs) / spanMs + (isJump ? 1 / JUMPS_PER_SPAN : 0);
  }
}

/** What a stored rule must keep, whatever it says. */
function safeguardsOf<Item extends GuardedCandidate>(
  rule: RetentionRule,
  history: readonly Item[],
  now: Date,
): Reasons<Item> {
  const reasons = newestOfEachWorth(history);
  for (const { before: sequence, kind, ageMs } of history.at(-1)?.trend?.shocks ?? []) {
    const daysLeft = Math.ceil(SHOCK_DAYS - ageMs / DAY_MS);
    const item = history.find((candidate) => candidate.sequence === sequence);
    reasons.addIfNone(item, `before a shock (${SHOCK_TEXTS[kind]}), for ${daysLeft} more days`);
  }
  for (const item of history) {
    if (item.label !== undefined) reasons.addIfNone(item, `label ${item.label}`);
  }
  for (const { part, spanMs } of datedParts(rule, now)) {
    for (const position of recentJumps(history, spanMs)) {
      const earlier = history.slice(0, position);
      // The one after the jump is the evidence for it.
      for (const item of [...reasonsToKeep(part, earlier, earlier.at(-1)?.time ?? now).keys(), history[position]])
        reasons.addIfNone(item, 'the clock has jumped, or backups have paused, for longer than the rule spans');
    }
  }

  // An `unknown` snapshot may be a half copy. One without a trend is from a release that recorded no outcomes.
  const good = history.filter(({ outcome }) => isGood(outcome));
  const newestGood = good.at(-1);
  if (newestGood?.outcome === 'unknown' && newestGood.trend) {
    const newestComplete = good.findLast(({ outcome }) => outcome === 'complete');
    reasons.addIfNone(newestComplete, 'newest complete');
    reasons.addIfNone(good.at(-2), 'the next may be a half copy');
  }
  return reasons;
}

/**
 * What a stored rule keeps. It acts with nobody watching, so it holds back more than the rule alone. A size takes none
 * of the `guarded`.
 */
export function guardedReasonsToKeep<Item extends GuardedCandidate>(
  rule: RetentionRule,
  history: readonly Item[],
  now: Date,
): { reasons: Reasons<Item>; heldBack: Set<Item>; guarded: Reasons<Item> } {
  const [reasons, guarded] = [reasonsToKeep(rule, history, now), safeguardsOf(rule, history, now)];
  const heldBack = new Set([...guarded.keys()].filter((item) => !reasons.has(item)));
  for (const [item, [reason = '']] of guarded) {
    // With a size, the safeguard may be all that keeps it.
    if (heldBack.has(item) || (rule.size && !reasons.get(item)?.includes(reason))) reasons.add(item, reason);
  }
  return { reasons, heldBack, guarded };
}
