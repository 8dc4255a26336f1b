/** A sudden loss, against which a stored rule keeps the snapshot before it. */
export interface Shock {
  /** The sequence of that snapshot. */
  readonly before: number;
  readonly kind: 'gone' | 'rewritten';
  /** How long ago it was, without the jumps of the clock. Zero only in the snapshot that brought it. */
  readonly ageMs: number;
}

/** What a snapshot remembers of those before it, since they may be forgotten. */
export interface Trend {
  /** By the clock, the pauses before this snapshot and the two before it, newest first. A first one has none. */
  readonly pausesMs: readonly number[];
  /** The share of new bytes in each of the last few backups, oldest first. */
  readonly newShares: readonly number[];
  /** In an interrupted snapshot: the bytes added since the last backup that ran to its end. */
  readonly pendingBytes?: number | undefined;
  /** Those that still hold a snapshot back. */
  readonly shocks: readonly Shock[];
}

export const SHOCK_TEXTS: Record<Shock['kind'], string> = {
  gone: 'half of the files or bytes are gone',
  rewritten: 'nearly all the data is new',
};
