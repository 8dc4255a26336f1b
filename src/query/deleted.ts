import type { Snapshot } from '../snapshot/history.js';
import { entryAt } from '../snapshot/names.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { NO_NAME, splitLastName, type RawName } from '../util/raw-name.js';
import { listed, type Listed } from './listing.js';
import { isForgottenData, type SearchParts } from './search.js';
import { listingIn, unsharedBelow } from './unshared.js';

/** An entry as it last was. */
export interface Deleted extends Listed {
  /** The last one that has it. */
  readonly snapshot: string;
}

/**
 * What older snapshots have below a folder and `present` lacks, the last to go first. A folder that has gone stands for
 * all in it.
 */
export async function* deletedBefore(
  { catalog, trees }: SearchParts,
  snapshot: Snapshot,
  folder: string,
  present: Listing,
): AsyncGenerator<Deleted> {
  const history = catalog.histories.historyOf(snapshot.dataset);
  const position = history.findIndex(({ record }) => record === snapshot.record);
  const given = new Set<RawName>();
  let newer: Listing | undefined = present;
  for (const older of history.slice(0, position).reverse()) {
    // The folders of `present` that the walk has come to.
    const staying = new Map([[NO_NAME, present]]);
    try {
      const listing = listingIn((await entryAt(trees, older, folder))?.entry);
      for await (const { path, entry } of unsharedBelow(trees, listing, newer, (own) => staying.has(own))) {
        const parent = staying.get(splitLastName(path).folder);
        const now = parent && (await trees.find(parent, entry.name))?.item;
        if (now?.body.type === 'directory') staying.set(path, now.body);
        if (given.has(path) || (now && (now.body.type === 'directory') === (entry.body.type === 'directory'))) continue;
        given.add(path);
        yield { ...listed(path, entry), snapshot: older.name };
      }
      newer = listing ?? newer;
    } catch (error) {
      if (!(await isForgottenData(catalog, [older], error))) throw error;
    }
  }
}
