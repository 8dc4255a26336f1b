import { isBetter, unsurpassed, type Outcome } from '../snapshot/outcome.js';
import type { Shock, Trend } from '../snapshot/trend.js';
import { DAY_MS } from './retention.js';

export const SHOCK_DAYS = 30;
/** A longer pause between two backups is taken for a wrong clock. */
const MAX_PAUSE_MS = 366 * DAY_MS;

const REMEMBERED_SHARES = 5;
const NEW_SHARE = { little: 0.25, nearlyAll: 0.75 };

/** What shocks are told from. */
export interface Measures {
  readonly time: string;
  readonly outcome: Outcome;
  readonly newBytes: number;
  readonly root: { readonly body: { readonly files: number; readonly logicalBytes: number } };
}

type Earlier = Measures & { readonly sequence: number; readonly trend?: Trend | undefined };

function shareOf(newBytes: number, { root }: Measures): number {
  return Number(Math.min(1, newBytes / Math.max(1, root.body.logicalBytes)).toFixed(3));
}

function usuallyChangesLittle(shares: readonly number[]): boolean {
  return 2 * shares.filter((share) => share <= NEW_SHARE.little).length >= Math.max(1, shares.length);
}

function isHalfGone({ root: before }: Measures, { root: after }: Measures): boolean {
  return (['files', 'logicalBytes'] as const).some(
    (size) => before.body[size] > 0 && 2 * after.body[size] <= before.body[size],
  );
}

/** The trend for a new snapshot. `history` is oldest first. */
export function trendAfter(history: readonly Earlier[], next: Measures): Trend {
  const previous = history.at(-1);
  if (previous === undefined) return { newShares: [], shocks: [] };
  // A first backup is all new, and says nothing about the usual change.
  const shares = previous.trend?.newShares ?? history.slice(1).map((earlier) => shareOf(earlier.newBytes, earlier));
  const addedBytes = next.newBytes + (previous.trend?.pendingBytes ?? 0);
  const share = shareOf(addedBytes, next);
  const isRewritten = share >= NEW_SHARE.nearlyAll && usuallyChangesLittle(shares.slice(-REMEMBERED_SHARES));

  const pauseMs = Date.parse(next.time) - Date.parse(previous.time);
  const passedMs = pauseMs > MAX_PAUSE_MS ? 0 : Math.max(0, pauseMs);
  const shocks: Shock[] = (previous.trend?.shocks ?? [])
    .map((shock) => ({ ...shock, ageMs: shock.ageMs + Math.max(1, passedMs) }))
    .filter(({ before, ageMs }) => ageMs < SHOCK_DAYS * DAY_MS && history.some(({ sequence }) => sequence === before));

  // A first snapshot with others before it has joined them by a rename, and was never compared with them.
  const hasJoined = previous.trend !== undefined && previous.trend.pauseMs === undefined;
  for (const earlier of new Set([...unsurpassed(history), ...(hasJoined ? unsurpassed(history.slice(0, -1)) : [])])) {
    // A worse snapshot pushes out no better one.
    if (isBetter(earlier.outcome, next.outcome)) continue;
    const kind = isHalfGone(earlier, next) ? 'gone' : isRewritten ? 'rewritten' : undefined;
    // The backup that finishes a half copy differs from it. That matters only if there is no other copy.
    const isFinished = next.outcome !== 'interrupted' && history.some(({ outcome }) => outcome !== 'interrupted');
    const isExpected = earlier.outcome === 'interrupted' && (kind === 'rewritten' || isFinished);
    if (kind && !isExpected) shocks.push({ before: earlier.sequence, kind, ageMs: 0 });
  }

  return next.outcome === 'interrupted'
    ? { pauseMs, newShares: shares.slice(-REMEMBERED_SHARES), pendingBytes: addedBytes, shocks }
    : { pauseMs, newShares: [...shares, share].slice(-REMEMBERED_SHARES), shocks };
}
