import { closeSync, constants, openSync } from 'node:fs';
import type { IndexHome } from '../index/recovering-database.js';
import { keepGivingTo } from '../os/ownership.js';
import { ignore } from '../util/async.js';
import type { Archive } from './open-store.js';
import { layoutOf, otherOwnerOf } from './location.js';

export function indexHomeOf(archive: Archive): IndexHome {
  const { index } = layoutOf(archive.path);
  return {
    path: index,
    reenter: () => archive.reenter(),
    openFolder() {
      const owner = otherOwnerOf(archive.path);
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
