import { inOrderOfAge } from '../../snapshot/history.js';
import { isBetter, isGood } from '../../snapshot/outcome.js';
import { groupBy } from '../../util/maps.js';
import type { RawName } from '../../util/raw-name.js';
import type { GcParts } from '../parts.js';
import { DEAD_SHARE, type Reclaimer } from '../reclaimer.js';
import { RoomCount } from '../room/count.js';
import { measureSpace, measureStore, type SpaceParts } from '../space.js';
import type { Verdict } from './verdicts.js';

export type SizeParts = Pick<GcParts, 'catalog' | 'layouts' | 'redundancy' | 'store' | 'trees'> & SpaceParts;

/** What the snapshots that could go may take even if the others are over the size. Losing them would gain nothing. */
const GRACE_SHARE = 0.01;

/** `--keep-size`, for one dataset or for all together. */
export interface SizeLimit {
  readonly size: number;
  readonly dataset: RawName | undefined;
  /** Whether the limit may cost a dataset any snapshots. */
  readonly governs: (dataset: RawName) => boolean;
}

/**
 * Those that stay, in the order in which they get room: what cannot go, and then newest first. One with errors comes
 * later if its dataset has a good one, and an interrupted one last, so that a huge half copy pushes no good one out.
 */
function inOrderOfClaim(kept: readonly Verdict[], isSafe: (verdict: Verdict) => boolean): Verdict[] {
  const outcomeOf = ({ snapshot }: Verdict): Verdict['snapshot']['record']['outcome'] => snapshot.record.outcome;
  const outcomes = new Map(
    [...groupBy(kept, ({ snapshot }) => snapshot.dataset)].map(([name, own]) => [
      name,
      [...new Set(own.map(outcomeOf))],
    ]),
  );
  const rankOf = (verdict: Verdict): number => {
    const isOutdone = outcomes.get(verdict.snapshot.dataset)?.some((other) => isBetter(other, outcomeOf(verdict)));
    const worth = outcomeOf(verdict) === 'interrupted' ? 2 : isOutdone ? 1 : 0;
    return 2 * worth + (isSafe(verdict) ? 0 : 1);
  };
  const newestFirst = inOrderOfAge(kept, ({ snapshot }) => snapshot).reverse();
  return newestFirst.sort((first, second) => rankOf(first) - rankOf(second));
}

/**
 * Turns against the oldest snapshots, until the others fit into the size. Those without a verdict count, and stay.
 * Run it in the gc queue.
 */
export async function thinToSize(
  parts: SizeParts,
  verdicts: readonly Verdict[],
  { size, dataset, governs }: SizeLimit,
): Promise<Verdict[]> {
  const { storedBytes, objectBytes } = await measureStore(parts);
  if (storedBytes <= size) return [...verdicts];
  // Parity, and what a collection leaves dead, must fit too.
  let leftBytes = size * (objectBytes / storedBytes) * (1 - DEAD_SHARE.collect);
  let graceBytes = GRACE_SHARE * size;

  const given = new Map(verdicts.map((verdict) => [verdict.snapshot.record, verdict]));
  const kept = parts.catalog.histories
    .own(dataset)
    .map((snapshot) => given.get(snapshot.record) ?? { snapshot, isKept: true, isGuarded: true, reasons: [] })
    .filter(({ isKept }) => isKept);
  const isSafe = ({ isGuarded, snapshot }: Verdict): boolean => isGuarded || !governs(snapshot.dataset);
  const count = new RoomCount(parts);
  const thinned = new Set<Verdict>();
  for (const verdict of inOrderOfClaim(kept, isSafe)) {
    if (thinned.size === 0) {
      const addedBytes = await count.add(verdict.snapshot);
      leftBytes -= addedBytes;
      if (!isSafe(verdict)) graceBytes -= addedBytes;
    }
    if (!isSafe(verdict) && leftBytes < 0 && graceBytes < 0) thinned.add(verdict);
  }
  return verdicts.map((verdict) => {
    const { outcome } = verdict.snapshot.record;
    const reasons = ['it does not fit into the size', ...(isGood(outcome) ? [] : [outcome])];
    return thinned.has(verdict) ? { ...verdict, isKept: false, reasons } : verdict;
  });
}

/** Forgetting leaves some dead data in the store. This clears it away, if that is what it takes to meet a size. */
export async function collectIfOver(
  parts: SizeParts & { readonly reclaimer: Reclaimer },
  size: number,
): Promise<number> {
  if ((await measureStore(parts)).storedBytes <= size) return 0;
  const { liveBytes, deadBytes, leakedBytes } = await measureSpace(parts);
  const unusedBytes = deadBytes + leakedBytes;
  return unusedBytes > DEAD_SHARE.collect * (liveBytes + unusedBytes) ? parts.reclaimer.collect() : 0;
}
