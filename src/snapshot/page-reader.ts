import { LRUCache } from 'lru-cache';
import { runKey, type Run } from '../container/run.js';
import { andThen, type Eventually } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { firstIndexWhere } from '../util/search.js';
import { walkPages } from './page-walk.js';
import { decodePage, type ItemCodec, type Page, type PageItems, type PageLink } from './page.js';

export type ReadRun = (run: Run) => Eventually<Buffer>;

/** For a store where it pays to fetch the pages below one before they are asked for. */
export interface LookAhead<Item> {
  expectRun(run: Run): void;
  /** The top page of the list that an item has, if any. */
  pageOf(item: Item): Run | undefined;
}

export type OnDamagedPage = (damage: DamageError, page: Run) => unknown;

/** A bottom page, and the position in the whole list at which it starts. */
export interface Leaf<Item> extends PageItems<Item> {
  readonly start: number;
}

/** An item and the position at which it starts. */
export interface Placed<Item> {
  readonly item: Item;
  readonly start: number;
}

/** How to get from a top page to a leaf. */
interface Way<Item> {
  read(run: Run): Eventually<Page<Item>>;
  choose(links: Leaf<PageLink>): number;
}

const CACHE_BYTES = 32 * MIB;
const DECODED_ITEM_BYTES = 500;
const MAX_LEVELS = 16;

export function placedItem<Item>(leaf: Leaf<Item>, index: number): Placed<Item> {
  return { item: defined(leaf.items[index]), start: leaf.start + (leaf.ends[index - 1] ?? 0) };
}

/** The index of the item that covers a position of the whole list. */
export function indexAt(leaf: Leaf<unknown>, position: number): number {
  const index = firstIndexWhere(leaf.ends, (end) => leaf.start + end > position);
  if (index === leaf.ends.length) throw new DamageError('a list is shorter than its owner says');
  return index;
}

/** Finds items in the lists that PageWriter stored. */
export class PageReader<Item> {
  readonly #codec: ItemCodec<Item>;
  readonly #readRun: ReadRun;
  readonly #pages = new LRUCache<string, Page<Item>>({ maxSize: CACHE_BYTES });

  readonly #lookAhead: LookAhead<Item> | undefined;
  readonly #lookedBelow = new WeakSet<Page<Item>>();

  constructor(codec: ItemCodec<Item>, readRun: ReadRun, lookAhead?: LookAhead<Item>) {
    this.#lookAhead = lookAhead;
    this.#codec = codec;
    this.#readRun = readRun;
  }

  page(run: Run): Eventually<Page<Item>> {
    const key = runKey(run);
    return (
      this.#pages.get(key) ??
      andThen(this.#readRun(run), (bytes) => {
        const page = decodePage(this.#codec, bytes);
        this.#pages.set(key, page, { size: bytes.length + page.items.length * DECODED_ITEM_BYTES });
        return page;
      })
    );
  }

  leafAt(top: Run, position: number): Eventually<Leaf<Item>> {
    return this.#descend(top, 0, 0, { read: this.#pageInWalk, choose: (links) => indexAt(links, position) });
  }

  find(top: Run, key: RawName): Eventually<Placed<Item> | undefined> {
    const lastLinkUpToKey = (links: Leaf<PageLink>): number =>
      Math.max(0, firstIndexWhere(links.items, (link) => link.firstKey > key) - 1);
    return andThen(this.#descend(top, 0, 0, { read: (run) => this.page(run), choose: lastLinkUpToKey }), (leaf) => {
      const index = firstIndexWhere(leaf.items, (item) => this.#codec.key(item) >= key);
      const item = leaf.items[index];
      return item !== undefined && this.#codec.key(item) === key ? placedItem(leaf, index) : undefined;
    });
  }

  /** Every item in order, a page at a time. With `onDamage`, a page that cannot be read is skipped. */
  pagesOf(top: Run | undefined, onDamage?: OnDamagedPage): AsyncGenerator<readonly Item[]> {
    return walkPages(top, (run) => (onDamage ? this.#pageUnlessDamaged(run, onDamage) : this.#pageInWalk(run)));
  }

  readonly #pageInWalk = (run: Run): Eventually<Page<Item>> => {
    const lookAhead = this.#lookAhead;
    if (lookAhead === undefined) return this.page(run);
    return andThen(this.page(run), (page) => {
      if (this.#lookedBelow.has(page)) return page;
      this.#lookedBelow.add(page);
      const below = page.isLeaf
        ? page.items.map((item) => lookAhead.pageOf(item))
        : page.items.map((link) => link.page);
      for (const next of below) if (next && !this.#pages.has(runKey(next))) lookAhead.expectRun(next);
      return page;
    });
  };

  async #pageUnlessDamaged(run: Run, onDamage: OnDamagedPage): Promise<Page<Item> | undefined> {
    try {
      return await this.#pageInWalk(run);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      await onDamage(error, run);
      return undefined;
    }
  }

  #descend(run: Run, start: number, level: number, way: Way<Item>): Eventually<Leaf<Item>> {
    if (level > MAX_LEVELS) throw new DamageError('a list has too many levels');
    return andThen(way.read(run), (page) => {
      if (page.isLeaf) return { items: page.items, ends: page.ends, start };
      const links = { items: page.items, ends: page.ends, start };
      const chosen = placedItem(links, way.choose(links));
      return this.#descend(chosen.item.page, chosen.start, level + 1, way);
    });
  }
}
