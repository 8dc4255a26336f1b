import type { BufferedIndex } from '../index/buffered-index.js';
import { StoredNumber } from '../index/settings.js';
import type { Checkpointer } from '../live/checkpointer.js';
import type { ObjectLocks } from '../store/object-locks.js';
import type { ObjectStore } from '../store/object-store.js';
import { inBatches } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { DAY_MS } from '../util/duration.js';
import { describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';

/** So every object in use stays locked for at least three quarters of the period. */
const RENEWALS_PER_PERIOD = 4;
const OBJECTS_PER_STEP = 256;

export interface LockParts {
  readonly store: ObjectStore;
  readonly isDistant: boolean;
  readonly locks: ObjectLocks;
  readonly index: BufferedIndex;
  readonly checkpointer: Checkpointer;
  readonly clock: Clock;
  readonly log: Log;
}

function numbersIn(index: BufferedIndex): Record<'renewedAtMs' | 'periodMs', StoredNumber> {
  return { renewedAtMs: StoredNumber.of(index, 'locks renewed'), periodMs: StoredNumber.of(index, 'lock period') };
}

/** Up to when nobody can delete what is in use. Undefined if the store has no locks. */
export function lockedUntil(index: BufferedIndex): Date | undefined {
  const { renewedAtMs, periodMs } = numbersIn(index);
  return periodMs.value === 0 ? undefined : new Date(renewedAtMs.value + periodMs.value);
}

/**
 * A store locks an object when it is written, and a container from years ago may hold most of today's snapshot. So the
 * locks of all objects are extended from time to time. A failure is logged, and the next call tries again.
 */
export async function renewLocksIfDue(parts: LockParts, signal?: AbortSignal): Promise<void> {
  const { checkpointer, clock, index, isDistant, locks, log, store } = parts;
  if (!isDistant) return;
  try {
    const { renewedAtMs, periodMs } = numbersIn(index);
    const startMs = clock.now();
    // The clock may have been ahead.
    if (Math.abs(startMs - renewedAtMs.value) < (periodMs.value / RENEWALS_PER_PERIOD || DAY_MS)) return;
    const period = (await locks.periodMs()) ?? 0;
    if (period === 0 && periodMs.value > 0)
      log.problem(
        "the bucket no longer locks new objects, or does not say so; check its Object Lock's default retention",
      );
    const names = period === 0 ? [] : await store.names('');
    for (const batch of inBatches(names, OBJECTS_PER_STEP)) {
      signal?.throwIfAborted();
      await locks.extend(batch);
    }
    if (period > 0) log.event(`extended the locks of ${names.length} objects`);
    periodMs.set(period);
    renewedAtMs.set(startMs);
    checkpointer.schedule();
  } catch (error) {
    if (!signal?.aborted) log.problem(`cannot extend the locks in the store: ${describeError(error)}`);
  }
}
