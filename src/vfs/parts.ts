import type { Scope } from '../container/scope.js';
import type { Reclaimer } from '../gc/reclaimer.js';
import type { StoredNumber } from '../index/settings.js';
import type { DedupMode, LiveParts } from '../live/dedup-mode.js';
import type { Readers } from '../read/readers.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Holds } from '../snapshot/holds.js';
import type { Redundancy } from '../store/redundancy.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';

/** What the file system works with. */
export interface VfsParts extends Omit<LiveParts, 'previousVersions'>, Pick<Readers, 'chunks' | 'trees'> {
  readonly isReadOnly: boolean;
  /** The repository's own folder, and the folders that the store writes to now. */
  readonly path: string;
  readonly storeFolders: () => readonly string[];
  readonly redundancy: Pick<Redundancy, 'parityDisks'>;
  readonly catalog: Catalog;
  readonly holds: Holds;
  readonly dedupMode: Pick<DedupMode, 'isImmediate'>;
  readonly scopeOf: (dataset: number) => Scope;
  readonly leakedBytes: StoredNumber;
  readonly reclaimer: Pick<Reclaimer, 'forget'>;
  readonly clock: Clock;
  readonly log: Log;
}
