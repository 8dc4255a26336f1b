import { promises } from 'node:fs';
import { markDisposable } from '../native/disposable.js';
import { readFileRange, syncFolder, writeNewFile, type NewFileOptions } from '../native/file-jobs.js';
import { KIB, totalLength } from '../util/bytes.js';
import type { ByteRange } from './object-store.js';

/** The calls that a folder store makes, so that a test can put a faulty disk under it. */
export interface FileSystem extends Pick<typeof promises, 'mkdir' | 'readdir' | 'rename' | 'rm' | 'stat' | 'unlink'> {
  read(path: string, range?: ByteRange): Promise<Buffer>;
  /** Its bytes are then durable, but not its name. A failure may leave a part of it. */
  writeNew(path: string, parts: readonly Buffer[], options?: NewFileOptions): Promise<void>;
  syncFolder(path: string): Promise<void>;
}

const { mkdir, readdir, rename, rm, stat, unlink } = promises;

export const REAL_FILES: FileSystem = {
  mkdir,
  readdir,
  rename,
  rm,
  stat,
  unlink,
  // A whole object may be kept by a cache on its way.
  read: (path, range) =>
    range ? readFileRange(path, range.offset, range.length).then(markDisposable) : readFileRange(path),
  writeNew: writeNewFile,
  syncFolder,
};

const MIN_UNCACHED_BYTES = 64 * KIB;

/** For a store, whose large objects are seldom read soon after they are written. */
export function sparingTheCache(files: FileSystem): FileSystem {
  return {
    ...files,
    writeNew: (path, parts) => files.writeNew(path, parts, { leavesCache: totalLength(parts) >= MIN_UNCACHED_BYTES }),
  };
}
