import type { ConfigFile } from '../config/config-file.js';
import type { RepositoryConfig } from '../config/config.js';
import type { StoreFit } from '../consistency/store-fit.js';
import type { Scope } from '../container/scope.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import type { Ingester } from '../dedup/ingester.js';
import type { Packer } from '../dedup/packer.js';
import type { Hosts } from '../hosts/hosts.js';
import type { ManagedChunkIndex } from '../index/chunk-index.js';
import type { IndexTables } from '../index/tables.js';
import type { DedupMode, LiveParts } from '../live/dedup-mode.js';
import type { Readers } from '../read/readers.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { MeteredStore } from '../store/metered-store.js';
import type { SerialQueue } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';

/** What a commit works with. Each file here takes the few that it needs. */
export interface BackupParts extends LiveParts, IndexTables, Readers {
  readonly config: Pick<RepositoryConfig, 'containerBytes' | 'delta' | 'rewrite' | 'seekBytes'>;
  readonly configFile: ConfigFile;
  readonly store: MeteredStore;
  /** Each call to the store costs a round trip. */
  readonly isDistant: boolean;
  readonly storeFit: StoreFit;
  readonly catalog: Catalog;
  readonly hosts: Hosts;
  readonly chunkIndex: ManagedChunkIndex;
  readonly chunkWriter: ChunkWriter;
  /** It deduplicates at once, whatever the mode. */
  readonly ingester: Ingester;
  readonly packer: Packer;
  readonly dedupMode: DedupMode;
  readonly scopeOf: (dataset: number) => Scope;
  readonly commitQueue: SerialQueue;
  readonly assertWritable: () => void;
  readonly clock: Clock;
  readonly log: Log;
}
