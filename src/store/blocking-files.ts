import { closeSync, fstatSync, openSync, readSync, renameSync, statSync, type Stats } from 'node:fs';
import { KIB, totalLength } from '../util/bytes.js';
import { PosixError } from '../util/errors.js';
import type { FileSystem } from './file-system.js';
import { boundsOf, type ByteRange } from './object-store.js';

const MAX_QUICK_READ_BYTES = 4 * KIB;
const MIN_UNCACHED_BYTES = 64 * KIB;

function now<T>(call: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve) => resolve(call()));
}

/** Undefined if it is too long to wait for. */
function readNow(path: string, range: ByteRange | undefined): Buffer | undefined {
  if (range && range.length > MAX_QUICK_READ_BYTES) return undefined;
  const file = openSync(path, 'r');
  try {
    const { size } = fstatSync(file);
    const [start, end] = range ? boundsOf(range, size) : [0, size];
    if (end - start > MAX_QUICK_READ_BYTES) return undefined;
    const bytes = Buffer.allocUnsafeSlow(end - start);
    return readSync(file, bytes, 0, bytes.length, start) === bytes.length ? bytes : undefined;
  } finally {
    closeSync(file);
  }
}

function statNow(path: string): Stats {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) throw new PosixError('ENOENT');
  return found;
}

/**
 * For a process that serves no mount, and so may block. Most calls that store an object wait for no disk, and a trip
 * to another thread costs far more than they do. Such a process seldom reads what it has written.
 */
export function blockingFiles(files: FileSystem): FileSystem {
  return {
    ...files,
    stat: ((path: string) => now(() => statNow(path))) as FileSystem['stat'],
    rename: (from, to) => now(() => renameSync(from, to)),
    read: (path, range) => now(() => readNow(path, range) ?? files.read(path, range)),
    writeNew: (path, parts) => files.writeNew(path, parts, { leavesCache: totalLength(parts) >= MIN_UNCACHED_BYTES }),
  };
}
