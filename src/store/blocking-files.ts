import { closeSync, fstatSync, fsync, openSync, read, readSync, statSync, type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { dropFromCache } from '../native/files.js';
import { KIB, MIB } from '../util/bytes.js';
import { PosixError } from '../util/errors.js';
import type { FileSystem } from './folder-store.js';

const MAX_QUICK_READ_BYTES = 4 * KIB;
const MIN_DROPPED_BYTES = MIB;

const [readLater, syncLater] = [promisify(read), promisify(fsync)];

function now<T>(call: () => T): Promise<T> {
  return new Promise((resolve) => resolve(call()));
}

/** With the calls that a folder store makes on it. */
function openForReading(path: string): FileHandle {
  const file = openSync(path, 'r');
  return {
    stat: () => now(() => fstatSync(file)),
    read: (into: Buffer, offset: number, length: number, position: number) =>
      length > MAX_QUICK_READ_BYTES
        ? readLater(file, into, offset, length, position)
        : now(() => ({ bytesRead: readSync(file, into, offset, length, position) })),
    sync: () => syncLater(file),
    close: () => now(() => closeSync(file)),
  } as FileHandle;
}

/** Once it is synced, its pages can go. The next file then gets the same ones, and nobody else's are evicted. */
function droppedAtClose(file: FileHandle): FileHandle {
  const close = async (): Promise<void> => {
    const { size } = await now(() => fstatSync(file.fd)).catch(() => ({ size: 0 }));
    if (size >= MIN_DROPPED_BYTES) dropFromCache(file.fd, 0, Math.ceil(size / MIB) * MIB);
    await closeHandle();
  };
  const closeHandle = file.close.bind(file);
  return Object.assign(file, { close });
}

function statNow(path: string): Stats {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) throw new PosixError('ENOENT');
  return found;
}

/**
 * For a process that serves no mount, and so may block. Storing an object takes some twenty calls that only look, and
 * a trip to another thread costs far more than any of them.
 */
export function blockingFiles(files: FileSystem): FileSystem {
  return {
    ...files,
    stat: ((path: string) => now(() => statNow(path))) as FileSystem['stat'],
    open: (path, flags, mode) =>
      flags === 'r' ? now(() => openForReading(String(path))) : files.open(path, flags, mode).then(droppedAtClose),
  };
}
