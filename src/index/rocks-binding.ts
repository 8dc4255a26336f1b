import { createRequire, Module } from 'node:module';
import { lackForRocksDb } from '../native/addon.js';
import { loadExplaining, loadNative } from '../native/load.js';

export type Rocks = typeof import('@nxtedition/rocksdb');

/** Of the sources in the package, from which its prebuild and the portable build are both made. */
export const ROCKSDB_VERSION = [9, 7] as const;

/** Why the portable build is used here. Undefined if the package's own prebuild is. */
export function reasonForPortable(): string | undefined {
  if (process.env.VARVE_ROCKSDB === 'portable') return 'VARVE_ROCKSDB says so';
  const lack = lackForRocksDb();
  return lack && `the prebuilt one needs ${lack}`;
}

let rocks: Rocks | undefined;

/** The choice comes first, because an instruction that the CPU lacks would end the process. */
export function loadRocks(): Rocks {
  if (rocks) return rocks;
  if (reasonForPortable()) {
    // Every file of the package takes the binding from this module.
    const require = createRequire(import.meta.url);
    const path = require.resolve('@nxtedition/rocksdb/binding.js');
    require.cache[path] = Object.assign(new Module(path), {
      loaded: true,
      exports: loadNative('the portable RocksDB'),
    });
  }
  return (rocks = loadExplaining<Rocks>('RocksDB', '@nxtedition/rocksdb'));
}
