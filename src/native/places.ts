import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PACKAGE_FOLDER = join(fileURLToPath(import.meta.url), '../../..');

/** A package that was built beforehand has all its native modules here. Otherwise they are compiled at install. */
export const IS_PREBUILT = existsSync(join(PACKAGE_FOLDER, 'prebuilds'));

/** For each native module: its file among the prebuilds, and what is required where it was compiled. */
const PLACES = {
  "varve's addon": ['varve.node', '../../src/native/build/Release/varve.node'],
  'zstd-napi': ['zstd.node', 'zstd-napi/binding.js'],
  'Reed-Solomon': ['reed-solomon.node', '@ronomon/reed-solomon'],
  'the portable RocksDB': ['rocksdb.node', '../../src/native/rocksdb/build/Release/rocksdb.node'],
} as const;

export type NativeName = keyof typeof PLACES;
export const NATIVE_NAMES = Object.keys(PLACES) as NativeName[];

const PREBUILDS = join(PACKAGE_FOLDER, 'prebuilds', `linux-${process.arch}`);

/** For a `require` in this folder. */
export function specifierOf(name: NativeName): string {
  const [prebuilt, compiled] = PLACES[name];
  return IS_PREBUILT ? join(PREBUILDS, prebuilt) : compiled;
}

/** fuse-native looks for its binding in build/Release below this. */
export const REPAIRED_FUSE_FOLDER = join(IS_PREBUILT ? PREBUILDS : join(PACKAGE_FOLDER, 'src/native'), 'fuse-native');
