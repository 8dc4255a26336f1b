import type { RepositoryConfig } from '../config/config.js';
import { isPopular, type ContainerId } from '../container/container-id.js';
import { FINGERPRINT_BYTES } from '../container/fingerprint.js';
import { chunksAt } from '../container/frame-chunks.js';
import { addressOf } from '../container/frame.js';
import { SLOTS_PER_FRAME } from '../container/run.js';
import { POPULAR_SCOPE, type Scope } from '../container/scope.js';
import type { Usage } from '../container/usage.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import type { Packer } from '../dedup/packer.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { decodeAddress, fingerprintIn, type IndexEntry, type ManagedChunkIndex } from '../index/chunk-index.js';
import { scanAll, type FrozenView } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import type { Checkpointer } from '../live/checkpointer.js';
import type { Readers } from '../read/readers.js';
import type { Catalog } from '../snapshot/catalog.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import { TimeSlice, type SerialQueue } from '../util/async.js';
import { DamageError, defined, UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';

/** The share of all distinct chunks that the set has, if so many are shared. The paper calls it σ. */
const POPULAR_SHARE = 0.02;
/** Chunks that this many datasets have are members beyond that share. On small machines, the system alone is far more. */
const WIDELY_SHARED = { ofDatasets: 1 / 2, atLeast: 3 };
const COPIED_TOGETHER = 100_000;
/** No inode has this number. */
const NO_DATASET = 0;

export interface PopularReport {
  /** Distinct chunks in all datasets. */
  readonly chunks: number;
  readonly popularChunks: number;
  readonly addedChunks: number;
  readonly droppedChunks: number;
}

export interface PopularParts extends Pick<Readers, 'chunks' | 'trees'> {
  readonly config: Pick<RepositoryConfig, 'dedupScope'>;
  readonly catalog: Catalog;
  readonly index: BufferedIndex;
  readonly chunkIndex: ManagedChunkIndex;
  readonly chunkWriter: ChunkWriter;
  readonly packer: Packer;
  readonly checkpointer: Checkpointer;
  readonly gcQueue: SerialQueue;
  readonly assertWritable: () => void;
  readonly log: Log;
}

/** A distinct chunk, one of its copies, and how many datasets have it. */
interface Tally {
  readonly fingerprint: string;
  readonly entry: IndexEntry;
  readonly datasets: number;
}

/** Chunks that are as popular, and lie together. They are taken together, so that files stay in one piece. */
interface Bucket {
  readonly datasets: number;
  readonly container: ContainerId;
  count: number;
}

function bucketKey({ datasets, entry }: Tally): string {
  return `${datasets} ${entry.container}`;
}

/** Recomputes the popular data set: the chunks that most datasets have, and that all may deduplicate against. */
class PopularSet {
  readonly #parts: PopularParts;
  readonly #view: FrozenView;
  readonly #signal: AbortSignal | undefined;
  readonly #slice = new TimeSlice();
  readonly #popularUse = new Map<Scope, Usage>();

  constructor(parts: PopularParts, view: FrozenView, signal: AbortSignal | undefined) {
    this.#signal = signal;
    this.#parts = parts;
    this.#view = view;
  }

  async recompute(): Promise<PopularReport> {
    await this.#findPopularUse();
    const { chunks, quotas } = await this.#allot();
    const report = { chunks, popularChunks: 0, addedChunks: 0, droppedChunks: 0 };
    const added: Tally[] = [];
    for await (const tally of this.#tallies()) {
      const bucket = quotas.get(bucketKey(tally));
      const isChosen = bucket !== undefined && bucket.count-- > 0;
      const isMember = isPopular(tally.entry.container);
      if (isChosen) {
        report.popularChunks++;
        if (!isMember) added.push(tally);
      } else if (isMember) {
        // It stays in its container for as long as anything refers to it.
        this.#parts.index.delete(PREFIX.popularChunks, tally.fingerprint);
        report.droppedChunks++;
      }
      if (added.length === COPIED_TOGETHER) report.addedChunks += await this.#copy(added.splice(0));
    }
    report.addedChunks += await this.#copy(added);
    return report;
  }

  /** A dataset that refers to the popular copy of a chunk has none of its own in the index. */
  async #findPopularUse(): Promise<void> {
    const { catalog, trees } = this.#parts;
    for (const { record } of catalog.histories.newestOwnOfEach()) {
      this.#popularUse.set(record.scope, await new ReferenceWalk(trees).usageOf([record.root.body], isPopular));
    }
  }

  /** How many chunks of each bucket make it into the set. */
  async #allot(): Promise<{ chunks: number; quotas: Map<string, Bucket> }> {
    const quotas = new Map<string, Bucket>();
    let chunks = 0;
    for await (const tally of this.#tallies()) {
      chunks++;
      if (tally.datasets < 2) continue;
      const bucket = quotas.get(bucketKey(tally)) ?? {
        datasets: tally.datasets,
        container: tally.entry.container,
        count: 0,
      };
      quotas.set(bucketKey(tally), bucket);
      bucket.count++;
    }
    // Among equals the present members go first, as their ids are the highest.
    const ranked = [...quotas.values()].sort(
      (first, second) => second.datasets - first.datasets || second.container - first.container,
    );
    const widely = Math.max(WIDELY_SHARED.atLeast, WIDELY_SHARED.ofDatasets * this.#popularUse.size);
    let left = Math.ceil(POPULAR_SHARE * chunks);
    for (const bucket of ranked) {
      if (bucket.datasets < widely) bucket.count = Math.min(bucket.count, Math.max(0, left));
      left -= bucket.count;
    }
    return { chunks, quotas };
  }

  /** One pass over the index, in which the copies of a chunk are neighbours. */
  async *#tallies(): AsyncGenerator<Tally> {
    const members = scanAll(this.#view, PREFIX.popularChunks);
    const copies = scanAll(this.#view, PREFIX.fingerprintsOf('data'));
    let [member, copy] = [members.next(), copies.next()];
    while (!member.done || !copy.done) {
      const keys = [member, copy].flatMap((next) => (next.done ? [] : next.value[0]));
      const fingerprint = fingerprintIn(defined(keys.sort()[0]));
      const scopes = new Set<Scope>();
      let entry: IndexEntry | undefined;
      for (; !copy.done && copy.value[0].startsWith(fingerprint); copy = copies.next()) {
        const own = this.#ifAlive(copy.value[1]);
        if (own) scopes.add(keyNumber(copy.value[0].slice(FINGERPRINT_BYTES)));
        entry ??= own;
      }
      if (!member.done && member.value[0] === fingerprint) {
        const shared = this.#ifAlive(member.value[1]);
        for (const [scope, usage] of this.#popularUse) if (shared && usage.has(shared)) scopes.add(scope);
        entry = shared ?? entry;
        member = members.next();
      }
      if (entry) yield { fingerprint, entry, datasets: scopes.size };
      await this.#slice.yieldIfSpent();
      this.#signal?.throwIfAborted();
    }
  }

  #ifAlive(row: Buffer): IndexEntry | undefined {
    const entry = decodeAddress(row);
    return this.#parts.chunkIndex.isDead(entry) ? undefined : entry;
  }

  /** Returns how many could be read. */
  async #copy(tallies: Tally[]): Promise<number> {
    const { chunks, chunkWriter, log, packer } = this.#parts;
    const writer = chunkWriter.with({ scopeOf: () => POPULAR_SCOPE });
    let count = 0;
    tallies.sort(
      ({ entry: first }, { entry: second }) => first.container - second.container || first.slot - second.slot,
    );
    for (const { entry, fingerprint } of tallies) {
      const address = addressOf(entry);
      try {
        const run = await chunks.withFrame(
          address,
          (frame) => chunksAt(frame, address, entry.slot % SLOTS_PER_FRAME, 1)[0]?.run,
        );
        const [chunk] = run ? await chunks.wholeChunks(run, 0, run.length) : [];
        if (chunk?.fingerprint !== fingerprint) continue;
        await packer.waitForRoom();
        writer.storeData(NO_DATASET, chunk.bytes, fingerprint);
        count++;
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        log.problem(`not copying a damaged chunk: ${error.message}`);
      }
      await this.#slice.yieldIfSpent();
    }
    return count;
  }
}

export function recomputePopular(parts: PopularParts, signal?: AbortSignal): Promise<PopularReport> {
  const { checkpointer, chunkIndex, config, gcQueue, index, packer } = parts;
  // Nothing is freed meanwhile.
  return gcQueue.run(async () => {
    parts.assertWritable();
    if (config.dedupScope !== 'dataset') {
      throw new UserError(
        'FAILED',
        'every chunk is shared here already',
        'a popular set is for `varve init --dedup-scope dataset`',
      );
    }
    await checkpointer.sync();
    const view = index.freeze();
    const report = await new PopularSet(parts, view, signal).recompute().finally(() => view.close());
    packer.requireFilling(({ scope }) => scope === POPULAR_SCOPE);
    await packer.storeRequired();
    await checkpointer.sync();
    await chunkIndex.settled();
    return report;
  });
}
