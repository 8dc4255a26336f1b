import type { Params } from './params.js';

const PAGE_ITEMS = 200;

/** A part of a list. */
export interface Page<Item> {
  readonly items: readonly Item[];
  readonly offset: number;
  /** Where the pages before and after start, if there are any. */
  readonly previous: number | null;
  readonly next: number | null;
  /** Null if the list has not been read to its end. */
  readonly total: number | null;
}

function offsetIn({ offset }: Params): number {
  return Math.max(0, Math.floor(Number(offset)) || 0);
}

export function pageAt<Item>(all: readonly Item[], params: Params): Page<Item> {
  const offset = offsetIn(params);
  const end = offset + PAGE_ITEMS;
  const [previous, next] = [offset > 0 ? Math.max(0, offset - PAGE_ITEMS) : null, end < all.length ? end : null];
  return { items: all.slice(offset, end), offset, previous, next, total: all.length };
}

/** It reads no further than it must. */
export async function readPage<Item>(all: AsyncIterable<Item>, params: Params): Promise<Page<Item>> {
  const items: Item[] = [];
  for await (const item of all) {
    if (items.push(item) > offsetIn(params) + PAGE_ITEMS) return { ...pageAt(items, params), total: null };
  }
  return pageAt(items, params);
}
