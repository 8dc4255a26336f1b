// Writes the sources of the portable RocksDB to build/, as files that only include those of the installed packages.
// It prints their names for binding.gyp, or with `includes` the folders of their headers.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFolder } from '../package-folder.js';

/** Most of the time goes to parsing headers. Larger batches save more of it, and take more memory. */
const FILES_PER_BATCH = 20;
/** For other systems, or out of the binding's reach. */
const UNUSED =
  /port\/win\/|db\/c\.cc|test_util\/(test|transaction)|utilities\/(backup|blob_db|fault_injection|persistent_cache|simulator_cache|transactions\/(?!snapshot_checker))/;

const binding = packageFolder('@nxtedition/rocksdb', import.meta.url);
const rocksdb = join(binding, 'deps/rocksdb');
const zstd = join(packageFolder('zstd-napi', import.meta.url), 'deps/zstd/lib');

/** A file that stays the same keeps its time, so that make does not build it again. */
function writeBatch(name, sources) {
  const [path, text] = [join('build', name), sources.map((source) => `#include "${source}"\n`).join('')];
  if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text);
  return path;
}

function gather() {
  mkdirSync('build', { recursive: true });
  const listed = readFileSync(join(rocksdb, 'rocksdb.gyp'), 'utf8').matchAll(/^\s*"([^"]+\.cc)"/gm);
  const sources = [...listed].map(([, name]) => name).filter((name) => !UNUSED.test(name));
  const batches = [writeBatch('binding.cc', [join(binding, 'binding.cc')])];
  while (sources.length > 0) {
    const paths = sources.splice(0, FILES_PER_BATCH).map((name) => join(rocksdb, name));
    batches.push(writeBatch(`rocksdb-${batches.length}.cc`, paths));
  }
  for (const part of ['common', 'compress', 'decompress']) {
    for (const name of readdirSync(join(zstd, part)).filter((own) => own.endsWith('.c')))
      batches.push(writeBatch(name, [join(zstd, part, name)]));
  }
  return batches;
}

const includes = [
  join(rocksdb, 'rocksdb'),
  join(rocksdb, 'rocksdb/include'),
  zstd,
  packageFolder('napi-macros', join(binding, 'index.js')),
];
console.log((process.argv[2] === 'includes' ? includes : gather()).map((path) => JSON.stringify(path)).join(' '));
