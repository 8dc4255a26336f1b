import createDebug from 'debug';
import { isOrdinary, type ContainerId } from '../container/container-id.js';
import { frameOf, SLOTS_PER_FRAME } from '../container/run.js';
import { addressesIn, countChunks, Usage } from '../container/usage.js';
import type { Snapshot } from '../snapshot/history.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';
import type { GcParts } from './parts.js';
import type { ReclaimPass } from './pass.js';
import { subjectsOf, type Summaries } from './summaries.js';

const debug = createDebug('varve:reclaim');

export type ApproximateParts = Pick<GcParts, 'catalog' | 'deletions' | 'hosts'>;

/** What the survivors' summaries have said about one container. */
interface Marks {
  /** The Container-Marker Algorithm's mark: some manifest lists it. */
  isMarked: boolean;
  /** The chance that a dead chunk has passed all filters as dead. */
  foundShare: number;
  /** The size of its candidates, which are taken as equal. */
  readonly chunkBytes: number;
}

/** Frees what only some forgotten snapshots held, without a walk of the survivors. It may leak, never lose. */
export class ApproximateDeletion {
  /** The containers that got new entries in the deletion table. */
  readonly touched: ContainerId[] = [];
  readonly #parts: ApproximateParts;
  readonly #pass: ReclaimPass;
  readonly #walk: ReferenceWalk;
  readonly #summaries: Summaries;
  readonly #live = new Usage();
  readonly #slice = new TimeSlice();

  constructor(parts: ApproximateParts, pass: ReclaimPass, walk: ReferenceWalk, summaries: Summaries) {
    this.#parts = parts;
    this.#pass = pass;
    this.#walk = walk;
    this.#summaries = summaries;
  }

  /** Returns the bytes that have probably leaked. */
  async run(victims: readonly Snapshot[]): Promise<number> {
    const candidates = await this.#candidates(victims);
    const known = this.#summaries.knownContainers(victims.map(({ record }) => record.root.body));
    const marksById = new Map<ContainerId, Marks>();
    // Other containers may be wanted although no snapshot refers to them, which only a collection can tell.
    for (const id of new Set([...known, ...candidates.containers.keys()])) {
      const slots = candidates.containers.get(id);
      const chunkBytes = slots ? slots.bytes / countChunks(slots) : 0;
      if (this.#pass.mayReclaim(id) && isOrdinary(id))
        marksById.set(id, { isMarked: false, foundShare: 1, chunkBytes });
    }
    await this.#markLive();
    await this.#askSurvivors(marksById, candidates);

    let leakedBytes = 0;
    for (const [container, { isMarked, foundShare, chunkBytes }] of marksById) {
      const masks = candidates.containers.get(container)?.masks;
      if (!isMarked && !this.#live.containers.has(container) && !this.#pass.claimed.containers.has(container)) {
        this.#pass.condemn(container);
      } else if (masks && this.#parts.hosts.owns(container)) {
        leakedBytes += (this.#enterDead(container, masks, chunkBytes) * (1 - foundShare)) / Math.max(0.01, foundShare);
        await this.#slice.yieldIfSpent();
      }
    }
    debug('%d containers looked at, %d have new dead chunks', marksById.size, this.touched.length);
    return leakedBytes;
  }

  /** Marks the containers that a survivor needs, and takes from the candidates what one may need. */
  async #askSurvivors(marksById: ReadonlyMap<ContainerId, Marks>, candidates: Usage): Promise<void> {
    for (const subject of subjectsOf(this.#pass.survivors.values())) {
      const { manifest, filter } = await this.#summaries.of(subject);
      for (const container of manifest) {
        const marks = marksById.get(container);
        if (marks === undefined) continue;
        marks.isMarked = true;
        marks.foundShare *= 1 - filter.falsePositiveRate;
        for (const address of addressesIn(container, candidates.containers.get(container)?.masks ?? [])) {
          if (filter.mayHave(address)) candidates.removeRun({ ...address, count: 1 });
        }
        await this.#slice.yieldIfSpent();
      }
      await this.#slice.yieldIfSpent();
    }
  }

  /** The victims' chunks, less those below pages that the snapshots before and after have too. */
  async #candidates(victims: readonly Snapshot[]): Promise<Usage> {
    const candidates = new Usage();
    for (const { dataset, record } of victims) {
      const kept = this.#parts.catalog.histories.own(dataset).map((snapshot) => snapshot.record);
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
    await this.#pass.live.visitOrphans(visit);
    for (const folder of this.#pass.live.datasets()) {
      const latest: Listing[] = this.#pass.survivors.get(defined(folder.directory).datasetName)?.slice(-1) ?? [];
      await this.#walk.beyond(await this.#pass.live.visitFolder(folder, visit), latest, visit);
    }
  }

  /** No await may come between the look at `claimed` and the entry in the deletion table. Returns the bytes that died. */
  #enterDead(container: ContainerId, candidates: readonly bigint[], chunkBytes: number): number {
    const { deletions } = this.#parts;
    const known = deletions.of(container);
    if (known === 'gone') return 0;
    const masks = [...known.masks];
    let deadCount = 0;
    for (const address of addressesIn(container, candidates)) {
      if (this.#live.has(address) || this.#pass.claimed.has(address) || deletions.isDead(address)) continue;
      masks[frameOf(address)] = (masks[frameOf(address)] ?? 0n) | (1n << BigInt(address.slot % SLOTS_PER_FRAME));
      deadCount++;
    }
    if (deadCount === 0) return 0;
    const deadBytes = deadCount * chunkBytes;
    deletions.set(container, { bytes: known.bytes + deadBytes, masks });
    this.touched.push(container);
    return deadBytes;
  }
}
