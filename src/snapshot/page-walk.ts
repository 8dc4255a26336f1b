import type { Run } from '../container/run.js';
import type { Eventually } from '../util/async.js';
import type { PageLink } from './page.js';

/** As much of a page as a walk needs. */
export type WalkedPage<Item> =
  | { readonly isLeaf: true; readonly items: readonly Item[] }
  | { readonly isLeaf: false; readonly items: readonly PageLink[] };

/** Every item of a list in order, a page at a time. Where `read` gives no page, all below it is skipped. */
export async function* walkPages<Item>(
  top: Run | undefined,
  read: (run: Run) => Eventually<WalkedPage<Item> | undefined>,
): AsyncGenerator<readonly Item[]> {
  const waiting = top ? [top] : [];
  for (let run = waiting.pop(); run; run = waiting.pop()) {
    const page = await read(run);
    if (page?.isLeaf) yield page.items;
    else if (page) waiting.push(...page.items.map((link) => link.page).reverse());
  }
}
