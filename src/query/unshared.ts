import { runKey, type Run } from '../container/run.js';
import { ENTRY_CODEC, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { flatten, type Nested } from '../util/nested.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';

/** The entries of two folders, less the pages that both have. */
export async function unsharedEntries(trees: TreeReader, tops: readonly (Run | undefined)[]): Promise<TreeEntry[][]> {
  let sides = tops.map((top) => (top ? [top] : []));
  for (;;) {
    const [firstKeys, secondKeys] = sides.map((runs) => new Set(runs.map(runKey)));
    const isUnshared = (run: Run): boolean => !(firstKeys?.has(runKey(run)) && secondKeys?.has(runKey(run)));
    const opened = await Promise.all(
      sides.map((runs) =>
        Promise.all(runs.filter(isUnshared).map(async (run) => ({ run, page: await trees.directories.page(run) }))),
      ),
    );
    if (opened.flat().every(({ page }) => page.isLeaf))
      return opened.map((side) => side.flatMap(({ page }) => page.items as TreeEntry[]));
    sides = opened.map((side) =>
      side.flatMap(({ run, page }) => (page.isLeaf ? run : page.items.map((link) => link.page))),
    );
  }
}

export function listingIn(entry: TreeEntry | undefined): Listing | undefined {
  return entry?.body.type === 'directory' ? entry.body : undefined;
}

export interface Unshared {
  readonly path: RawName;
  readonly entry: TreeEntry;
  /** What the other tree has at that path, if it is of the same kind: a folder or not. */
  readonly counterpart: TreeEntry | undefined;
}

/**
 * The entries at any depth of a tree that may differ from those of another, in time proportional to that.
 * `descends` is asked of a folder after that has been given.
 */
export function unsharedBelow(
  trees: TreeReader,
  own: Listing | undefined,
  other: Listing | undefined,
  descends: (path: RawName) => boolean = () => true,
): AsyncGenerator<Unshared> {
  async function* below(listings: readonly (Listing | undefined)[], folder: RawName): Nested<Unshared> {
    const tops = listings.map((listing) => listing?.top);
    const [entries = [], others = []] = await unsharedEntries(trees, tops);
    const counterparts = new Map(others.map((entry) => [ENTRY_CODEC.key(entry), entry]));
    for (const entry of entries) {
      const [path, counterpart] = [joinNames(folder, entry.name), counterparts.get(ENTRY_CODEC.key(entry))];
      yield { path, entry, counterpart };
      if (entry.body.type === 'directory' && descends(path)) yield below([entry.body, listingIn(counterpart)], path);
    }
  }
  return flatten(below([own, other], NO_NAME));
}
