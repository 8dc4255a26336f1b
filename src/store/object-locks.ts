/** A store's promise to keep each object for some time, whoever asks to delete it. */
export interface ObjectLocks {
  /** For how long the store locks a new object. Undefined if it locks none, or does not say. */
  periodMs(): Promise<number | undefined>;
  /** Locks objects for that long from now. One that has gone is no error. */
  extend(names: readonly string[]): Promise<void>;
}

export const NO_OBJECT_LOCKS: ObjectLocks = {
  periodMs: () => Promise.resolve(undefined),
  extend: () => Promise.resolve(),
};
