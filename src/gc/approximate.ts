import createDebug from 'debug';
import { LRUCache } from 'lru-cache';
import { isOrdinary, type ContainerId } from '../container/container-id.js';
import { frameOf, SLOTS_PER_FRAME } from '../container/run.js';
import { Usage, type Slots } from '../container/usage.js';
import type { Snapshot } from '../snapshot/history.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { MAX_FILTER_BYTES, type BloomFilter } from './bloom.js';
import { datasetLists } from './container-manifests.js';
import type { GcParts } from './parts.js';
import type { ReclaimPass } from './pass.js';
import { addressesIn, type Summaries } from './summaries.js';

const debug = createDebug('varve:reclaim');

export type ApproximateParts = Pick<GcParts, 'catalog' | 'deletions' | 'hosts'>;

/** Frees what only some forgotten snapshots held, without a walk of the survivors. It may leak, never lose. */
export class ApproximateDeletion {
  /** The containers that got new entries in the deletion table. */
  readonly touched: ContainerId[] = [];
  readonly #parts: ApproximateParts;
  readonly #pass: ReclaimPass;
  readonly #walk: ReferenceWalk;
  readonly #summaries: Summaries;
  readonly #live = new Usage();
  readonly #filters = new LRUCache<RawName, BloomFilter>({
    maxSize: 4 * MAX_FILTER_BYTES,
    sizeCalculation: ({ bits }) => bits.length,
  });

  constructor(parts: ApproximateParts, pass: ReclaimPass, walk: ReferenceWalk, summaries: Summaries) {
    this.#parts = parts;
    this.#pass = pass;
    this.#walk = walk;
    this.#summaries = summaries;
  }

  /** Returns the bytes that have probably leaked. */
  async run(victims: readonly Snapshot[]): Promise<number> {
    const candidates = await this.#candidates(victims);
    const manifests = victims.flatMap(({ record }) => this.#summaries.knownManifest(record.root.body) ?? []);
    // Other containers may be wanted although no snapshot refers to them, which only a collection can tell.
    const containers = [...new Set([...manifests, ...candidates.containers.keys()])].filter(
      (id) => this.#pass.mayReclaim(id) && isOrdinary(id),
    );
    await this.#markLive();
    const lists = await datasetLists(this.#summaries, this.#pass.survivors, containers);

    // Whole containers first, which needs no chunk. The rest are sorted by the datasets that share it.
    const shared = new Map<string, { datasets: RawName[]; containers: ContainerId[] }>();
    for (const [container, datasets] of lists) {
      if (
        datasets.length === 0 &&
        !this.#live.containers.has(container) &&
        !this.#pass.claimed.containers.has(container)
      ) {
        this.#pass.condemn(container);
      } else if (candidates.containers.has(container) && this.#parts.hosts.owns(container)) {
        const key = datasets.join('/');
        if (!shared.has(key)) shared.set(key, { datasets, containers: [] });
        shared.get(key)?.containers.push(container);
      }
    }

    let leakedBytes = 0;
    const slice = new TimeSlice();
    for (const { datasets, containers: group } of shared.values()) {
      const filters: BloomFilter[] = [];
      for (const dataset of datasets) filters.push(await this.#filterOf(dataset));
      const missedShare = 1 - filters.reduce((share, filter) => share * (1 - filter.falsePositiveRate), 1);
      for (const container of group) {
        const deadBytes = this.#enterDead(container, defined(candidates.containers.get(container)), filters);
        leakedBytes += (deadBytes * missedShare) / Math.max(0.01, 1 - missedShare);
        await slice.yieldIfSpent();
      }
    }
    debug('%d containers looked at, %d have new dead chunks', containers.length, this.touched.length);
    return leakedBytes;
  }

  /** The victims' chunks, less those below pages that the snapshots before and after have too. */
  async #candidates(victims: readonly Snapshot[]): Promise<Usage> {
    const candidates = new Usage();
    for (const { dataset, record } of victims) {
      const kept = this.#parts.catalog.own(dataset).map((snapshot) => snapshot.record);
      const neighbours = [
        kept.findLast(({ sequence }) => sequence < record.sequence),
        kept.find(({ sequence }) => sequence > record.sequence),
      ];
      const others = neighbours.flatMap((neighbour) => (neighbour ? [neighbour.root.body] : []));
      await this.#walk.beyond([record.root.body], others, (run) => candidates.addRun(run), { skipDamage: true });
    }
    return candidates;
  }

  /** Marks exactly what the live folders hold beyond their latest snapshots. */
  async #markLive(): Promise<void> {
    const visit = this.#live.addRun.bind(this.#live);
    await this.#pass.visitOrphans(visit);
    for (const folder of this.#pass.liveDatasets()) {
      const latest: Listing[] = this.#pass.survivors.get(defined(folder.directory).datasetName)?.slice(-1) ?? [];
      await this.#walk.beyond(await this.#pass.visitLive(folder, visit), latest, visit);
    }
  }

  async #filterOf(dataset: RawName): Promise<BloomFilter> {
    const filter =
      this.#filters.get(dataset) ?? (await this.#summaries.mergedFilter(defined(this.#pass.survivors.get(dataset))));
    this.#filters.set(dataset, filter);
    return filter;
  }

  /** No await may come between the look at `claimed` and the entry in the deletion table. Returns the bytes that died. */
  #enterDead(container: ContainerId, candidates: Slots, filters: readonly BloomFilter[]): number {
    const { deletions } = this.#parts;
    const known = deletions.of(container);
    if (known === 'gone') return 0;
    const masks = [...known.masks];
    let [count, deadCount] = [0, 0];
    for (const address of addressesIn(container, candidates.masks)) {
      count++;
      const isInUse =
        this.#live.has(address) || this.#pass.claimed.has(address) || filters.some((filter) => filter.mayHave(address));
      if (isInUse || deletions.isDead(address)) continue;
      masks[frameOf(address)] = (masks[frameOf(address)] ?? 0n) | (1n << BigInt(address.slot % SLOTS_PER_FRAME));
      deadCount++;
    }
    if (deadCount === 0) return 0;
    const deadBytes = (candidates.bytes * deadCount) / count;
    deletions.set(container, { bytes: known.bytes + deadBytes, masks });
    this.touched.push(container);
    return deadBytes;
  }
}
