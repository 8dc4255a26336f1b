import { randomInt } from 'node:crypto';

/** Who may deduplicate against a chunk. Any number but these three is one dataset's own. */
export type Scope = number;

export const GLOBAL_SCOPE: Scope = 0;
/** Every dataset that otherwise keeps to its own chunks. */
export const POPULAR_SCOPE: Scope = 1;
/** Nobody: the chunk waits in the local spool. */
export const SPOOL_SCOPE: Scope = 2;
export const LAST_SPECIAL_SCOPE = SPOOL_SCOPE;

/** Random, so that two hosts need not agree. */
export function newScope(): Scope {
  return randomInt(LAST_SPECIAL_SCOPE + 1, 2 ** 48);
}
