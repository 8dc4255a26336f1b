import type { ContainerId } from '../container/container-id.js';
import { runKey, storedRuns, type Run } from '../container/run.js';
import { Usage } from '../container/usage.js';
import { TimeSlice } from '../util/async.js';
import { DamageError } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { Piece, Reference } from './piece.js';
import { topPageOf, type Listing, type TreeEntry } from './tree-entry.js';
import type { TreeReader } from './tree-reader.js';

const REMEMBERED_PAGES = 200_000;

interface PageReference {
  readonly run: Run;
  readonly list: 'directories' | 'recipes';
}

/** Gets every stored run that a tree depends on, pages and data alike, some more than once. */
export type Visit = (run: Run) => void;
type OnReference = (reference: Reference) => void;

function topsOf(listings: readonly Listing[]): PageReference[] {
  return listings.flatMap(({ top }) => (top ? [{ run: top, list: 'directories' as const }] : []));
}

function byKey(pages: readonly PageReference[]): Map<string, PageReference> {
  return new Map(pages.map((page) => [runKey(page.run), page]));
}

/** Follows the references of trees. Damage ends a walk with a DamageError, unless it says otherwise. */
export class ReferenceWalk {
  readonly #trees: TreeReader;
  readonly #signal: AbortSignal | undefined;
  readonly #slice = new TimeSlice();

  constructor(trees: TreeReader, signal?: AbortSignal) {
    this.#trees = trees;
    this.#signal = signal;
  }

  /** Every chunk that some trees need of the containers that are wanted. */
  async usageOf(
    listings: readonly Listing[],
    isWanted: (container: ContainerId) => boolean = () => true,
  ): Promise<Usage> {
    const usage = new Usage();
    await this.all(listings, (run) => {
      if (isWanted(run.container)) usage.addRun(run);
    });
    return usage;
  }

  /** `onReference` gets the references of files too, as they are. */
  async all(listings: readonly Listing[], visit: Visit, onReference?: OnReference): Promise<void> {
    const visited = lruOf<string, true>(REMEMBERED_PAGES);
    const waiting = topsOf(listings);
    for (let page = waiting.pop(); page; page = waiting.pop()) {
      if (visited.get(runKey(page.run))) continue;
      visited.set(runKey(page.run), true);
      waiting.push(...(await this.#open(page, visit, onReference)).reverse());
    }
  }

  /** Leaves out pages that `others` have too, with all below them. It takes time in proportion to the difference. */
  async beyond(
    listings: readonly Listing[],
    others: readonly Listing[],
    visit: Visit,
    { skipDamage = false } = {},
  ): Promise<void> {
    const theirPages = new Set<string>();
    let [ours, theirs] = [byKey(topsOf(listings)), byKey(topsOf(others))];
    while (ours.size > 0) {
      for (const key of theirs.keys()) theirPages.add(key);
      const onlyOurs = [...ours].filter(([key]) => !theirPages.has(key));
      const onlyTheirs = onlyOurs.length > 0 ? [...theirs].filter(([key]) => !ours.has(key)) : [];
      ours = await this.#openAll(onlyOurs, visit, skipDamage);
      theirs = await this.#openAll(onlyTheirs, () => undefined, true);
    }
  }

  async #openAll(
    pages: readonly [string, PageReference][],
    visit: Visit,
    skipDamage: boolean,
  ): Promise<Map<string, PageReference>> {
    const below: PageReference[] = [];
    for (const [, page] of pages) {
      try {
        below.push(...(await this.#open(page, visit)));
      } catch (error) {
        if (!skipDamage || !(error instanceof DamageError)) throw error;
      }
    }
    return byKey(below);
  }

  /** Visits a page and the data that it names. Returns the pages that it names. */
  async #open({ run, list }: PageReference, visit: Visit, onReference?: OnReference): Promise<PageReference[]> {
    await this.#slice.yieldIfSpent();
    this.#signal?.throwIfAborted();
    visit(run);
    const page = await this.#trees[list].page(run);
    if (!page.isLeaf) return page.items.map((link) => ({ run: link.page, list }));

    const below: PageReference[] = [];
    const visitPieces = (pieces: readonly Piece[]): void => {
      for (const piece of pieces) {
        if (piece.run === undefined) continue;
        storedRuns(piece.run).forEach((stored) => visit(stored));
        onReference?.(piece as Reference);
      }
    };
    if (list === 'recipes') visitPieces(page.items as readonly Piece[]);
    for (const entry of list === 'directories' ? (page.items as readonly TreeEntry[]) : []) {
      const [top, { body }] = [topPageOf(entry), entry];
      if (top) below.push({ run: top, list: body.type === 'file' ? 'recipes' : 'directories' });
      else if (body.type === 'file' && 'pieces' in body.recipe) visitPieces(body.recipe.pieces);
    }
    return below;
  }
}
