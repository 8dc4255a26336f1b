import { addonCalls } from './load.js';

/** What core-calls.c exports. A negative result is an errno. */
const calls = addonCalls<{ splitCores(): number; joinCores(): number }>;

/**
 * Gives the main thread the core that it is on, and all other threads the second. Call it again for threads that have
 * started since. It does nothing unless the process may use exactly two cores.
 */
export function splitCores(): void {
  calls().splitCores();
}

/** Undoes `splitCores`. Returns false if it must be tried again. */
export function joinCores(): boolean {
  return calls().joinCores() === 0;
}
