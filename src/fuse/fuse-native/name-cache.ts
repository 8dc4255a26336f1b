import { setTimeout as sleep } from 'node:timers/promises';
import { NO_OUTSIDE_CACHE, type OutsideCache } from '../../live/outside-cache.js';

/** How long the kernel may keep a name. libfuse keeps its node ids to itself, so it cannot be told to drop one. */
export const NAME_SECONDS = 0.25;
const KERNEL_TICK_MS = 20;

/** The kernel caches no attributes for this driver, and names only briefly. So waiting is all that it takes. */
export function expiringCache(): OutsideCache {
  let freshAtMs = 0;
  return {
    ...NO_OUTSIDE_CACHE,
    outdateName: () => void (freshAtMs = performance.now() + 1000 * NAME_SECONDS + KERNEL_TICK_MS),
    settled: () => sleep(Math.max(0, freshAtMs - performance.now())),
  };
}
