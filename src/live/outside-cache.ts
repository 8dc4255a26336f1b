import { ignore } from '../util/async.js';
import type { RawName } from '../util/raw-name.js';

/** What a driver's kernel remembers of the live folders. It must hear of each change that did not come through it. */
export interface OutsideCache {
  /** The name has come or gone, or leads to another inode. */
  outdateName(folder: number, name: RawName): void;
  outdateAttributes(ino: number): void;
  /** Undefined if more changes may follow at once. */
  backPressure(): Promise<unknown> | undefined;
  /** Resolves when the mount shows all changes so far. */
  settled(): Promise<void>;
}

export const NO_OUTSIDE_CACHE: OutsideCache = {
  outdateName: ignore,
  outdateAttributes: ignore,
  backPressure: () => undefined,
  settled: () => Promise.resolve(),
};
