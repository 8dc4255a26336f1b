import { closeSync, constants, openSync } from 'node:fs';
import type { IndexHome } from '../index/recovering-database.js';
import { keepGivingTo } from '../os/ownership.js';
import { ignore } from '../util/async.js';
import { pathsOf, otherOwnerOf } from './location.js';
import type { OpenStore } from './open-store.js';

export function indexHomeOf(store: OpenStore): IndexHome {
  const { clock, log, path } = store.parts;
  const { index } = pathsOf(path);
  return {
    path: index,
    clock,
    log,
    reenter: () => store.reenter(),
    openFolder() {
      const owner = otherOwnerOf(path);
      // RocksDB makes its files on threads of its own, and cannot be told whose they are.
      const stopGiving = owner ? keepGivingTo(owner, index) : ignore;
      const folder = openSync(index, constants.O_RDONLY | constants.O_DIRECTORY);
      const close = (): void => {
        stopGiving();
        closeSync(folder);
      };
      // RocksDB opens each new file by path, and by then another disk may be mounted there.
      return { path: `/proc/self/fd/${folder}`, name: index, close };
    },
  };
}
