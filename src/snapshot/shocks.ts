import { DAY_MS } from '../util/duration.js';
import { unsurpassed, type Outcome } from './outcome.js';
import type { Shock, Trend } from './trend.js';

export const SHOCK_DAYS = 30;
/** A longer pause between two backups is taken for a wrong clock. */
export const MAX_PAUSE_MS = 366 * DAY_MS;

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

/** The trend for a new snapshot. `history` is oldest first. `wasUnchanged` if a backup since has changed nothing. */
export function trendAfter(history: readonly Earlier[], next: Measures, wasUnchanged = false): Trend {
  const previous = history.at(-1);
  if (previous === undefined) return { pausesMs: [], newShares: [], shocks: [] };
  // A first backup is all new, and says nothing about the usual change.
  const known = previous.trend?.newShares ?? history.slice(1).map((earlier) => shareOf(earlier.newBytes, earlier));
  const shares = wasUnchanged ? [...known, 0] : known;
  const addedBytes = next.newBytes + (previous.trend?.pendingBytes ?? 0);
  const share = shareOf(addedBytes, next);
  const isRewritten = share >= NEW_SHARE.nearlyAll && usuallyChangesLittle(shares.slice(-REMEMBERED_SHARES));

  const pauseMs = Date.parse(next.time) - Date.parse(previous.time);
  const pausesMs = [pauseMs, ...(previous.trend?.pausesMs.slice(0, 2) ?? [])];
  const passedMs = pauseMs > MAX_PAUSE_MS ? 0 : Math.max(0, pauseMs);
  const lasting = (previous.trend?.shocks ?? [])
    .map((shock) => ({ ...shock, ageMs: shock.ageMs + Math.max(1, passedMs) }))
    .filter(({ before, ageMs }) => ageMs < SHOCK_DAYS * DAY_MS && history.some(({ sequence }) => sequence === before));

  const shocks = new Map<number, Shock>(lasting.map((shock) => [shock.before, shock]));

  // A first snapshot with others before it has joined them by a rename, and was never compared with them.
  const hasJoined = previous.trend?.pausesMs.length === 0;
  for (const earlier of new Set([...unsurpassed(history), ...(hasJoined ? unsurpassed(history.slice(0, -1)) : [])])) {
    const kind = isHalfGone(earlier, next) ? 'gone' : isRewritten ? 'rewritten' : undefined;
    // A half copy is expected to differ from its neighbours. That matters only if there is no other kind.
    const isExpected =
      earlier.outcome === 'interrupted'
        ? kind === 'rewritten' || history.some(({ outcome }) => outcome !== 'interrupted')
        : next.outcome === 'interrupted';
    if (kind && !isExpected) shocks.set(earlier.sequence, { before: earlier.sequence, kind, ageMs: 0 });
  }

  return next.outcome === 'interrupted'
    ? { pausesMs, newShares: shares.slice(-REMEMBERED_SHARES), pendingBytes: addedBytes, shocks: [...shocks.values()] }
    : { pausesMs, newShares: [...shares, share].slice(-REMEMBERED_SHARES), shocks: [...shocks.values()] };
}
