import { constants } from 'node:fs';
import { ContainerIds, isPopular } from '../container/container-id.js';
import { GLOBAL_SCOPE, LOG_SCOPE, newScope, type Scope } from '../container/scope.js';
import { BufferedIndex } from '../index/buffered-index.js';
import { LocalChunkIndex, NO_INDEX } from '../index/chunk-index.js';
import { ContainerHistory } from '../index/survey-table.js';
import { DamageLog } from '../index/damage-table.js';
import type { Database } from '../index/database.js';
import { DeletionLog } from '../index/deletion-table.js';
import { FeatureIndex } from '../index/feature-index.js';
import { LayoutTable } from '../index/layout-table.js';
import { SegmentIndex } from '../index/segment-index.js';
import { StoredNumber } from '../index/settings.js';
import { ChunkWriter } from '../dedup/chunk-writer.js';
import { DeltaFinder, type BaseSource } from '../dedup/delta/delta-finder.js';
import { FrameEncoder } from '../dedup/frame-encoder.js';
import { Ingester } from '../dedup/ingester.js';
import { Packer } from '../dedup/packer.js';
import { IngestThreads } from '../dedup/worker-pool.js';
import { Absorber } from '../live/absorber.js';
import { Checkpointer } from '../live/checkpointer.js';
import { LiveTree } from '../live/live-tree.js';
import { LoggedFiles } from '../deferred/spooled-files.js';
import { PreviousVersions } from '../live/previous-versions.js';
import { WriteGate } from '../live/write-gate.js';
import type { SharedHints } from '../hosts/shared-hints.js';
import { NO_XATTRS, timestampOf, type Metadata } from '../snapshot/metadata.js';
import { SerialQueue } from '../util/async.js';
import { toError, UserError } from '../util/errors.js';
import { RateLimit } from '../util/rate-limit.js';
import type { Archive } from './open-store.js';
import { layoutOf, otherOwnerOf } from './location.js';
import { Reclaimer } from '../gc/reclaimer.js';
import { SharedChunkIndex } from '../hosts/shared-chunk-index.js';
import { StoreFit } from '../consistency/store-fit.js';

function newRootMetadata({ path }: Archive): Metadata {
  const now = timestampOf(Date.now());
  const owner = otherOwnerOf(path) ?? { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  return { mode: constants.S_IFDIR | 0o755, ...owner, mtime: now, atime: now, xattrs: NO_XATTRS };
}

/** Bases come from earlier backups only. Within one, frames catch most likeness, and a first backup pays nothing. */
function baseSourceOf({ archive, history, layouts, packer, scopeOf }: Workspace): BaseSource {
  return {
    scopeOf,
    withFrame: (address, use) => archive.chunks.withFrame(address, use),
    hasBases: () => archive.catalog.newest !== undefined,
    isEligible: (dataset, { container }) =>
      container < (packer.firstOfBackup ?? Infinity) &&
      !(archive.config.delta === 'hds' && history.of(dataset).fragmented.has(container)) &&
      layouts.has(container) &&
      archive.hosts.owns(container) &&
      !isPopular(container),
  };
}

export interface WorkspaceOptions {
  readonly isReadOnly: boolean;
  /** Threads that outlive the workspace, for one who opens many. */
  readonly threads?: IngestThreads;
  readonly hints?: SharedHints | undefined;
  /** For writing containers, and for reading that no user waits for. */
  readonly backgroundBytesPerSecond?: number | undefined;
}

/** The half of a repository that needs the index: the live folders and the write path. */
export class Workspace {
  readonly archive: Archive;
  readonly isReadOnly: boolean;
  readonly index: BufferedIndex;
  readonly chunkIndex: LocalChunkIndex;
  readonly layouts: LayoutTable;
  readonly deletions: DeletionLog;
  readonly damage: DamageLog;
  /** An estimate of the chunks that nothing refers to, and that no deletion log knows of. */
  readonly leakedBytes: StoredNumber;
  readonly removalCount: StoredNumber;
  /** The process before this one did not close the repository. */
  readonly hasCrashed: boolean;
  readonly encoder: FrameEncoder;
  readonly packer: Packer;
  readonly history: ContainerHistory;
  readonly chunkWriter: ChunkWriter;
  readonly deltas: DeltaFinder | undefined;
  readonly segments: SegmentIndex;
  readonly hints: SharedHints | undefined;
  readonly pace: RateLimit;
  /** It deduplicates at once, also where writers do not. */
  readonly ingester: Ingester;
  readonly loggedFiles: LoggedFiles;
  readonly previousVersions: PreviousVersions;
  readonly tree: LiveTree;
  readonly absorber: Absorber;
  readonly checkpointer: Checkpointer;
  readonly gate: WriteGate;
  readonly reclaimer = new Reclaimer(this);
  readonly storeFit = new StoreFit(this);
  /** One commit runs at a time. */
  readonly commits = new SerialQueue();
  readonly #isOpen: StoredNumber;
  readonly threads: IngestThreads;
  readonly #ownsThreads: boolean;

  constructor(archive: Archive, database: Database, options: WorkspaceOptions) {
    const { isReadOnly, threads, hints } = options;
    this.hints = hints;
    this.pace = new RateLimit(options.backgroundBytesPerSecond);
    this.threads = threads ?? new IngestThreads();
    this.#ownsThreads = threads === undefined;
    const { cutters, compressors } = this.threads;
    const { store, config, catalog, hosts } = archive;
    this.archive = archive;
    this.isReadOnly = isReadOnly;
    this.index = new BufferedIndex(database);
    this.layouts = new LayoutTable(this.index);
    this.deletions = new DeletionLog(this.index);
    this.damage = new DamageLog(this.index);
    this.leakedBytes = new StoredNumber(this.index, 'leaked');
    this.removalCount = new StoredNumber(this.index, 'removals');
    this.#isOpen = new StoredNumber(this.index, 'open');
    this.hasCrashed = this.#isOpen.value === 1;
    this.#isOpen.set(1);
    const shared = hints && new SharedChunkIndex(this, hints);
    this.chunkIndex = shared ?? new LocalChunkIndex(this.index, this.deletions, this.damage);
    this.encoder = new FrameEncoder(compressors, config.containerBytes, config.compression);
    this.packer = new Packer(store, this.index, this.layouts, this.encoder, {
      ...config,
      isRemote: archive.backend.isRemote ?? false,
      pace: this.pace,
      beforeStoring: this.storeFit.assertNotOlder,
      ids: new ContainerIds(store, (series) => hosts.noteSeries(series)),
    });
    this.history = new ContainerHistory(this.index);
    this.chunkWriter = new ChunkWriter({
      chunks: this.chunkIndex,
      packer: this.packer,
      key: archive.keys?.chunks,
      isStored: (container) => this.layouts.has(container),
      scopeOf: this.scopeOf,
    });
    this.deltas =
      config.delta === 'off' ? undefined : new DeltaFinder(cutters, new FeatureIndex(this.index), baseSourceOf(this));
    this.segments = new SegmentIndex(this.index, this.chunkIndex);
    const segments = config.dedupScope === 'dataset' ? this.segments : undefined;
    this.ingester = new Ingester({ workers: cutters, writer: this.chunkWriter, deltas: this.deltas, segments });
    const logger = new Ingester({
      workers: cutters,
      writer: this.chunkWriter.with({ chunks: NO_INDEX, scopeOf: () => LOG_SCOPE }),
    });

    this.tree = new LiveTree(this.index, newRootMetadata(archive));
    this.loggedFiles = new LoggedFiles(this.index);
    this.previousVersions = new PreviousVersions(this.tree, catalog, archive.trees);
    this.absorber = new Absorber(
      this.tree,
      config.dedup === 'deferred' ? logger : this.ingester,
      this.previousVersions,
      this.loggedFiles,
    );

    const parts = { tree: this.tree, absorber: this.absorber, packer: this.packer, index: this.index, catalog };
    const layout = layoutOf(archive.path);
    this.checkpointer = new Checkpointer(parts);
    this.gate = new WriteGate(parts, this.checkpointer, {
      index: layout.index,
      store: () => archive.backend.folders(),
    });
    this.tree.inodes.onDirty = () => this.checkpointer.schedule();
    this.packer.onFailure = () => {
      this.gate.releaseBallast();
      this.checkpointer.schedule();
    };
    this.packer.onStored = (container, frames) => shared?.publish(container, frames);
    catalog.onVanished = (snapshot) => this.reclaimer.retire(snapshot);
    archive.layouts.hints = this.layouts;
    archive.chunks.unstored = (address) => this.packer.unstoredFrame(address);
  }

  /** A folder that is removed and made again goes on with the chunks of its snapshots. */
  readonly scopeOf = (dataset: number): Scope => {
    if (this.archive.config.dedupScope === 'global') return GLOBAL_SCOPE;
    const folder = this.tree.inodes.find(dataset);
    // A file that is still open has outlived its folder.
    if (folder?.directory === undefined) return LOG_SCOPE + dataset;
    if (folder.directory.scope === GLOBAL_SCOPE) {
      folder.directory.scope = this.archive.catalog.newestOwn(folder.directory.datasetName)?.record.scope ?? newScope();
      this.tree.inodes.markDirty(folder);
    }
    return folder.directory.scope;
  };

  assertWritable(): void {
    this.archive.assertWriter();
    if (this.isReadOnly)
      throw new UserError(
        'the volume is read-only, because it was mounted with too few disks; repair it, and mount it again',
      );
  }

  /** For a shutdown that cannot wait: no more pauses, and no call to a remote store after `storeMs`. */
  hurry(storeMs: number): void {
    this.pace.lift();
    this.reclaimer.stopCollecting();
    setTimeout(() => this.archive.backend.patience?.giveUp(), storeMs).unref();
  }

  /** Makes everything durable, then lets go of the index and the archive. It lets go even if saving fails. */
  async close(): Promise<void> {
    try {
      this.reclaimer.stopCollecting();
      await this.reclaimer.queue.idle();
      await this.commits.idle();
      while (this.absorber.isBusy) await this.absorber.drain();
      if (!this.isReadOnly) await this.#saveAll();
    } finally {
      await this.discard();
      await this.archive.close();
    }
  }

  /** Lets go of the index without saving. The archive stays open. */
  async discard(): Promise<void> {
    this.archive.layouts.hints = undefined;
    await this.checkpointer.stop();
    this.gate.releaseBallast();
    await this.hints?.close();
    if (this.#ownsThreads) await this.threads.close();
    await this.index.close();
  }

  async #saveAll(): Promise<void> {
    const failure = await this.packer.storeAll().then(() => this.#isOpen.set(0), toError);
    await this.checkpointer.sync();
    if (failure)
      throw new UserError('all changes are saved in the index, and the next mount takes them to the store', {
        cause: failure,
      });
  }
}
