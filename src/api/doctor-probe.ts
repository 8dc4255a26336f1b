// Loads one native module, and prints what it has found as JSON. `varve doctor` runs it as a process of its own,
// because a module that is damaged may end the one that loads it.
import { loadRocks, reasonForPortable } from '../index/rocks-binding.js';
import { loadNative } from '../native/load.js';
import { problemOf, VarveError } from '../util/errors.js';

/** Each returns what more there is to say. */
const PROBES = {
  addon: () => void loadNative("varve's addon"),
  zstd: () => void loadNative('zstd-napi'),
  reedSolomon: () => void loadNative('Reed-Solomon'),
  fuseNative: async () => void (await (await import('../fuse/fuse-native/session.js')).loadRepairedPackage()),
  rocksDb() {
    loadRocks();
    const reason = reasonForPortable();
    return reason && `the portable build, as ${reason}`;
  },
};

export type ProbeName = keyof typeof PROBES;

try {
  console.log(JSON.stringify({ detail: await PROBES[process.argv[2] as ProbeName]() }));
} catch (error) {
  console.log(
    JSON.stringify({ problem: problemOf(error), fix: error instanceof VarveError ? error.wayOut : undefined }),
  );
}
