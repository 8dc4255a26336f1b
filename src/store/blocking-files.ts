import { renameSync, statSync, type Stats } from 'node:fs';
import { readFileRangeNow } from '../native/file-jobs.js';
import { KIB } from '../util/bytes.js';
import { PosixError } from '../util/errors.js';
import { copyOf } from '../util/memory-pool.js';
import type { FileSystem } from './file-system.js';
import type { ByteRange } from './object-store.js';

/** A longer read is not waited for. */
const quickRead = Buffer.alloc(4 * KIB);

function now<T>(call: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve) => resolve(call()));
}

/** Undefined if it is too long to wait for. */
function readNow(path: string, range: ByteRange | undefined): Buffer | undefined {
  if (range && range.length > quickRead.length) return undefined;
  const length = readFileRangeNow(path, quickRead, range?.offset, range?.length);
  return length > quickRead.length ? undefined : copyOf(quickRead.subarray(0, length));
}

function statNow(path: string): Stats {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) throw new PosixError('ENOENT');
  return found;
}

/**
 * For a process that serves no mount, and so may block. Most calls that store an object wait for no disk, and a trip
 * to another thread costs far more than they do.
 */
export function blockingFiles(files: FileSystem): FileSystem {
  return {
    ...files,
    stat: ((path: string) => now(() => statNow(path))) as FileSystem['stat'],
    rename: (from, to) => now(() => renameSync(from, to)),
    read: (path, range) => now(() => readNow(path, range) ?? files.read(path, range)),
  };
}
