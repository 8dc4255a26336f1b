import type { ContainerId } from '../../container/container-id.js';
import { addressOf, frameKey } from '../../container/frame.js';
import { runKey, type Run } from '../../container/run.js';
import type { Scope } from '../../container/scope.js';
import type { Borrowing } from '../../copy/borrowing.js';
import type { Lent } from '../../copy/lender.js';
import { separateReaders } from '../../read/readers.js';
import type { Snapshot } from '../../snapshot/history.js';
import type { Page } from '../../snapshot/page.js';
import type { Piece } from '../../snapshot/piece.js';
import { originKey, originOf } from '../../snapshot/snapshot-record.js';
import type { TreeEntry } from '../../snapshot/tree-entry.js';
import type { TreeReader } from '../../snapshot/tree-reader.js';
import { TimeSlice } from '../../util/async.js';
import { MIB } from '../../util/bytes.js';
import { isUnreadable } from '../../util/errors.js';
import { lruOf } from '../../util/lru.js';
import { joinNames, NO_NAME, type RawName } from '../../util/raw-name.js';
import type { LiveLoss } from '../live-damage.js';

const TREE_CACHE_BYTES = 32 * MIB;
const REMEMBERED_PAGES = 200_000;

/** Where a twin in the copy has the bytes of a run. */
export interface Whereabouts {
  readonly twin: Lent;
  readonly path: RawName;
  readonly offset: number;
  readonly length: number;
  /** The file there may lack the ends of the run. */
  readonly isPartial: boolean;
}

/** A run of data that lies in a damaged frame. */
export interface Loss {
  readonly run: Run;
  readonly scope: Scope;
  /** The file has deltas against this run there, not the run itself. */
  readonly isBase: boolean;
  readonly whereabouts: Whereabouts | undefined;
}

interface Place {
  readonly snapshot: Snapshot;
  readonly twin: Lent | undefined;
  readonly path: RawName;
}

function worthOf({ whereabouts, isBase }: Loss): number {
  return whereabouts === undefined ? 0 : whereabouts.isPartial ? 1 : isBase ? 2 : 3;
}

/** Finds what the snapshots need of the frames that the damage table has. */
export class Losses {
  /** By container, then by run. */
  readonly ofData = new Map<ContainerId, Map<string, Loss>>();
  /** The frames that hold pages. A copy has no such bytes, since a page is full of its own repository's addresses. */
  readonly treeFrames = new Set<string>();
  /** The snapshots that cannot be read whole, with their twins in the copy. */
  readonly hit = new Map<Snapshot, Lent | undefined>();
  /** What lies below a page that cannot be read is needed too, and is in none of the above. */
  hasBlindSpots = false;
  readonly #borrowing: Borrowing;

  readonly #trees: TreeReader;
  /** Whether a page, or anything below it, is damaged. */
  readonly #verdicts = lruOf<string, boolean>(REMEMBERED_PAGES);
  readonly #slice = new TimeSlice();

  private constructor(borrowing: Borrowing) {
    this.#borrowing = borrowing;
    this.#trees = separateReaders(borrowing.parts.store, TREE_CACHE_BYTES).trees;
  }

  static async find(borrowing: Borrowing, live: readonly LiveLoss[] = []): Promise<Losses> {
    const { parts, snapshots } = borrowing;
    const losses = new Losses(borrowing);
    const twins = new Map(snapshots.map((lent) => [originKey(lent.origin), lent]));
    const places = parts.catalog.histories.all().map((snapshot) => {
      return { snapshot, twin: twins.get(originKey(originOf(snapshot.record, parts.config.id))), path: NO_NAME };
    });
    // A page is opened once, so those with a twin go first.
    for (const place of [...places.filter(({ twin }) => twin), ...places.filter(({ twin }) => !twin)]) {
      if (await losses.#folder(place.snapshot.record.root.body.top, place)) losses.hit.set(place.snapshot, place.twin);
    }
    // A live file is likely to be in its dataset's newest twin, and its snapshots' own folders may be unreadable.
    const newest = new Map(places.filter(({ twin }) => twin).map((place) => [place.snapshot.dataset, place]));
    for (const { dataset, path, offset, piece } of live) {
      const place = newest.get(dataset);
      if (place) losses.#pieces([piece], offset, { ...place, path });
    }
    return losses;
  }

  async #folder(top: Run | undefined, place: Place): Promise<boolean> {
    if (top === undefined) return false;
    return this.#visit(
      top,
      () => this.#trees.directories.page(top),
      async (page) => {
        const verdicts: boolean[] = [];
        if (page.isLeaf) for (const entry of page.items) verdicts.push(await this.#entry(entry, place));
        else for (const link of page.items) verdicts.push(await this.#folder(link.page, place));
        return verdicts.includes(true);
      },
    );
  }

  async #entry({ name, body }: TreeEntry, around: Place): Promise<boolean> {
    const place = { ...around, path: joinNames(around.path, name) };
    if (body.type === 'directory') return this.#folder(body.top, place);
    if (body.type !== 'file') return false;
    return 'top' in body.recipe ? this.#recipe(body.recipe.top, 0, place) : this.#pieces(body.recipe.pieces, 0, place);
  }

  #recipe(top: Run, start: number, place: Place): Promise<boolean> {
    return this.#visit(
      top,
      () => this.#trees.recipes.page(top),
      async (page) => {
        if (page.isLeaf) return this.#pieces(page.items, start, place);
        const verdicts: boolean[] = [];
        for (const [position, link] of page.items.entries())
          verdicts.push(await this.#recipe(link.page, start + (page.ends[position - 1] ?? 0), place));
        return verdicts.includes(true);
      },
    );
  }

  #pieces(pieces: readonly Piece[], start: number, { snapshot, twin, path }: Place): boolean {
    let [end, isHit] = [start, false];
    for (const { run, skip, length } of pieces) {
      const offset = (end += length) - length - skip;
      for (const stored of run ? [run, ...(run.delta ? [run.delta.base] : [])] : []) {
        if (!this.#borrowing.parts.damage.has(stored)) continue;
        const whereabouts =
          twin && offset >= 0
            ? { twin, path, offset, length: run?.length ?? 0, isPartial: length !== run?.length }
            : undefined;
        this.#add({ run: stored, scope: snapshot.record.scope, isBase: stored !== run, whereabouts });
        isHit = true;
      }
    }
    return isHit;
  }

  #add(loss: Loss): void {
    const { run } = loss;
    const losses = this.ofData.get(run.container) ?? new Map<string, Loss>();
    const known = losses.get(runKey(run));
    if (known === undefined || worthOf(loss) > worthOf(known)) losses.set(runKey(run), loss);
    this.ofData.set(run.container, losses);
  }

  async #visit<Item>(
    run: Run,
    read: () => Page<Item> | Promise<Page<Item>>,
    judge: (page: Page<Item>) => Promise<boolean>,
  ): Promise<boolean> {
    await this.#slice.yieldIfSpent();
    this.#borrowing.signal?.throwIfAborted();
    let isHit = this.#verdicts.get(runKey(run));
    if (isHit !== undefined) return isHit;
    if (this.#borrowing.parts.damage.has(run)) this.treeFrames.add(frameKey(addressOf(run)));
    let page: Page<Item> | undefined;
    try {
      page = await read();
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      this.hasBlindSpots = true;
    }
    isHit = page === undefined || (await judge(page));
    this.#verdicts.set(runKey(run), isHit);
    return isHit;
  }
}
