import { verifyInUse } from '../check/damage.js';
import { Grant, type DaemonCommands } from '../control/protocol.js';
import type { Engine } from '../repository/engine.js';
import { indexCommands, type IndexCommands } from '../repository/index-commands.js';
import { storeCommands, type StoreCommands } from '../repository/store-commands.js';
import { treeKeyOf } from '../snapshot/snapshot-record.js';
import { UserError } from '../util/errors.js';
import type { Watcher } from '../util/progress.js';

/** What a client can ask of a repository that is in use, without the mount itself. */
export function repositoryCommands(
  { parts, store }: Engine,
  watcher: Watcher,
  onDamage: () => void,
): StoreCommands & IndexCommands & Pick<DaemonCommands, 'hold' | 'outage'> {
  const { catalog, holds } = parts;
  const ofIndex = indexCommands(parts, watcher);
  return {
    ...storeCommands(store, watcher, (options) => verifyInUse(parts, options)),
    ...ofIndex,
    noteDamage: (frames) => ofIndex.noteDamage(frames).finally(onDamage),
    outage: () => Promise.resolve(store.outage ?? null),
    async hold(sequence, time, tree) {
      await catalog.refresh();
      const held = catalog.histories.all().find(({ record }) => record.sequence === sequence && record.time === time);
      if (held === undefined) throw new UserError('NOT_FOUND', 'that snapshot has just been forgotten');
      if (tree !== undefined && tree !== treeKeyOf(held.record))
        throw new UserError('NOT_FOUND', 'a purge or a repair has just changed that snapshot', 'try again');
      holds.take(held.record);
      return new Grant(() => holds.release(held.record));
    },
  };
}
