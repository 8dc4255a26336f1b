import type { RepositoryConfig } from '../config/config.js';
import type { StoreFit } from '../consistency/store-fit.js';
import type { FrameEncoder } from '../dedup/frame-encoder.js';
import type { Packer } from '../dedup/packer.js';
import type { Hosts } from '../hosts/hosts.js';
import type { ManagedChunkIndex } from '../index/chunk-index.js';
import type { SegmentIndex } from '../index/segment-index.js';
import type { IndexTables } from '../index/tables.js';
import type { DedupMode, LiveParts } from '../live/dedup-mode.js';
import type { Readers } from '../read/readers.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Holds } from '../snapshot/holds.js';
import type { ObjectStore } from '../store/object-store.js';
import type { Redundancy } from '../store/redundancy.js';
import type { SerialQueue } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';
import type { RateLimit } from '../util/rate-limit.js';

/** What freeing room works with. Each file here takes the few that it needs. */
export interface GcParts extends LiveParts, Omit<IndexTables, 'surveys'>, Readers {
  readonly config: Pick<RepositoryConfig, 'compression'>;
  readonly store: ObjectStore;
  readonly redundancy: Redundancy;
  readonly storeFit: StoreFit;
  readonly catalog: Catalog;
  readonly holds: Holds;
  readonly hosts: Hosts;
  readonly chunkIndex: ManagedChunkIndex;
  readonly segments: SegmentIndex;
  readonly encoder: FrameEncoder;
  readonly packer: Packer;
  readonly dedupMode: DedupMode;
  readonly pace: RateLimit;
  readonly commitQueue: SerialQueue;
  /** Nothing is freed outside it. So it is also for the jobs that must not see the store shrink. */
  readonly gcQueue: SerialQueue;
  readonly assertWritable: () => void;
  readonly clock: Clock;
  readonly log: Log;
}
