import { verify, type VerifyOptions, type VerifyReport } from '../check/verify.js';
import { chooseRewrite, rewriteNameOf } from '../config/rewrite-choice.js';
import type { RewriteName } from '../config/rewrite-names.js';
import type { WrappedKey } from '../crypto/keys.js';
import { listSnapshots, type SnapshotReport } from '../query/snapshots.js';
import type { Watcher } from '../util/progress.js';
import { pathsOf } from './location.js';
import type { OpenStore } from './open-store.js';

/** What can be changed after `init`. */
export interface Tuning {
  readonly rewrite: RewriteName;
}

/** The use cases that need the store alone. Arguments and results are JSON, so a daemon can serve them. */
export interface StoreCommands {
  snapshots(): Promise<SnapshotReport[]>;
  verify(): Promise<VerifyReport>;
  repair(): Promise<VerifyReport>;
  addRepairData(): Promise<null>;
  replaceKey(key: WrappedKey): Promise<null>;
  isEncrypted(): Promise<boolean>;
  tuning(): Promise<Tuning>;
  chooseRewrite(name: RewriteName): Promise<null>;
  log(): Promise<string[]>;
}

export function storeCommands(
  store: OpenStore,
  watcher: Watcher,
  check = (options: VerifyOptions) => verify(store.parts, options),
): StoreCommands {
  const { catalog, configFile, keys, log, path, redundancy } = store.parts;
  return {
    snapshots: () => listSnapshots(catalog),
    verify: () => check(watcher),
    async repair() {
      store.assertWriter();
      return check({ ...watcher, repair: true });
    },
    async addRepairData() {
      store.assertWriter();
      await redundancy.addRepairData();
      return null;
    },
    async replaceKey(key) {
      store.assertWriter();
      await configFile.update((config) => ({ ...config, key }));
      return null;
    },
    isEncrypted: () => Promise.resolve(keys !== undefined),
    tuning: async () => ({ rewrite: await rewriteNameOf(store.parts) }),
    async chooseRewrite(name) {
      store.assertWriter();
      await chooseRewrite(store.parts.store, name);
      return null;
    },
    log: () => log.read({ path: pathsOf(path).log, sealer: keys?.log }),
  };
}
