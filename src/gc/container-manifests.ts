import type { ContainerId } from '../container/container-id.js';
import type { Listing } from '../snapshot/tree-entry.js';
import type { RawName } from '../util/raw-name.js';
import type { Summaries } from './summaries.js';

/**
 * The Container-Marker Algorithm's list of datasets for each of `containers`. The paper's marker per container is
 * right only if the oldest backup goes first. A dataset's manifest here is the union of its snapshots', so any may go.
 */
export async function datasetLists(
  summaries: Summaries,
  survivors: ReadonlyMap<RawName, readonly Listing[]>,
  containers: Iterable<ContainerId>,
): Promise<Map<ContainerId, RawName[]>> {
  const lists = new Map([...containers].map((container) => [container, [] as RawName[]]));
  for (const [dataset, trees] of survivors) {
    for (const tree of trees) {
      for (const container of await summaries.manifest(tree)) {
        const list = lists.get(container);
        if (list && list.at(-1) !== dataset) list.push(dataset);
      }
    }
  }
  return lists;
}
