export const OUTCOMES = ['complete', 'unknown', 'errors', 'interrupted'] as const;

/** How the backup in a snapshot ended. docs/outcomes.md has the cases. */
export type Outcome = (typeof OUTCOMES)[number];

/** An outcome, and the grounds for it. */
export interface Ending {
  readonly outcome: Outcome;
  /** For a person, such as "cp died of SIGINT". */
  readonly cause?: string | undefined;
  /** A line for each file that is missing or damaged, up to MAX_PROBLEMS. */
  readonly problems?: readonly string[] | undefined;
}

export const COMPLETE: Ending = { outcome: 'complete' };
export const MAX_PROBLEMS = 100;

const WORTH: Record<Outcome, number> = { complete: 2, unknown: 2, errors: 1, interrupted: 0 };

/** Nothing is known against it. */
export function isGood(outcome: Outcome): boolean {
  return WORTH[outcome] === WORTH.complete;
}

export function isBetter(first: Outcome, second: Outcome): boolean {
  return WORTH[first] > WORTH[second];
}

/** The first of those that say least for a backup. */
export function worstOf<Item extends Ending>(endings: readonly Item[]): Item | undefined {
  return OUTCOMES.map((outcome) => endings.find((ending) => ending.outcome === outcome)).findLast(Boolean);
}

/** For each worth, the newest snapshot, unless a better one follows it. Newest first, and so worst first. */
export function unsurpassed<Item extends Ending>(history: readonly Item[]): Item[] {
  const found: Item[] = [];
  for (const item of history.toReversed()) {
    if (found.every((later) => isBetter(item.outcome, later.outcome))) found.push(item);
  }
  return found;
}
