import { GLOBAL_SCOPE, LAST_SPECIAL_SCOPE, newScope, type Scope } from '../container/scope.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { LiveTree } from './live-tree.js';

/** Gives each dataset a scope of its own. A folder that is removed and made again goes on with that of its snapshots. */
export function datasetScopes({ inodes }: LiveTree, catalog: Catalog): (dataset: number) => Scope {
  return (dataset) => {
    const folder = inodes.find(dataset);
    // A file that is still open has outlived its folder.
    if (folder?.directory === undefined) return LAST_SPECIAL_SCOPE + dataset;
    if (folder.directory.scope === GLOBAL_SCOPE) {
      folder.directory.scope = catalog.histories.newestOwn(folder.directory.datasetName)?.record.scope ?? newScope();
      inodes.markDirty(folder);
    }
    return folder.directory.scope;
  };
}
