import { closeSync, constants, fchownSync, fstatSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { tryLock } from '../native/addon.js';
import { otherOwnerOfFirst, tryToGive } from '../os/ownership.js';
import { DISK_LOCK } from '../store/array/disk.js';
import { errorCode, isOutOfSpace, UserError } from '../util/errors.js';

/** `shared` keeps writers out, `exclusive` everyone. `none` is for reading beside a daemon that holds the lock. */
export type LockKind = 'shared' | 'exclusive' | 'none';

/** Where nobody can make the file, or this process may only read. */
const TOLERATED = ['EROFS', 'EACCES', 'EPERM', 'ENOENT'];

export function inUseError(path: string): UserError {
  return new UserError(
    'IN_USE',
    `${path} is already open in another varve process, here or on another machine`,
    'unmount it, or wait for that process to end',
  );
}

function leadsTo(descriptor: number, path: string): boolean {
  try {
    const [held, now] = [fstatSync(descriptor), statSync(path)];
    return held.dev === now.dev && held.ino === now.ino;
  } catch {
    return false;
  }
}

function openLockFile(path: string, folder: string, kind: LockKind): number | undefined {
  const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR } = constants;
  // NFS gives an exclusive lock only on a file that is open for writing.
  const mode = O_NOFOLLOW | (kind === 'exclusive' ? O_RDWR : O_RDONLY);
  for (const flags of [mode, mode | O_CREAT | O_EXCL, mode]) {
    try {
      const file = openSync(path, flags, 0o644);
      const owner = flags & O_CREAT ? otherOwnerOfFirst([folder]) : undefined;
      if (owner) tryToGive(() => fchownSync(file, owner.uid, owner.gid));
      return file;
    } catch (error) {
      if (![...TOLERATED, 'EEXIST'].includes(errorCode(error) ?? '') && !isOutOfSpace(error)) throw error;
    }
  }
  return undefined;
}

/**
 * The lock on a repository and its disks: on all of them or none. Each has a file for it, because on NFS and CIFS the
 * lock on a folder stays on one machine. The folder is locked too, which is all that format 1's first release heeds.
 */
export class RepositoryLock {
  readonly #repository: string;
  readonly #kind: LockKind;
  /** By the folder that they lock. The first of each is the folder's own. */
  readonly #held = new Map<string, number[]>();

  constructor(repository: string, disks: readonly string[], kind: LockKind = 'shared') {
    this.#repository = repository;
    this.#kind = kind;
    try {
      for (const folder of kind === 'none' ? [] : [repository, ...disks]) this.#take(folder);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  /** A disk that has been plugged in again is another file system, without the lock. */
  renew(): void {
    const [folder] = this.#held.get(this.#repository) ?? [];
    if (folder !== undefined && leadsTo(folder, this.#repository)) return;
    this.#letGo(this.#repository);
    this.#take(this.#repository);
  }

  release(): void {
    for (const folder of this.#held.keys()) this.#letGo(folder);
    this.#held.clear();
  }

  #take(folder: string): void {
    const held: number[] = [];
    this.#held.set(folder, held);
    const lock = (descriptor: number | undefined): void => {
      if (descriptor === undefined) return;
      held.push(descriptor);
      if (tryLock(descriptor, this.#kind === 'exclusive')) return;
      this.#letGo(folder);
      throw inUseError(folder);
    };
    lock(openSync(folder, 'r'));
    const file = folder === this.#repository ? join(folder, 'lock') : join(folder, 'store', DISK_LOCK);
    lock(openLockFile(file, folder, this.#kind));
  }

  #letGo(folder: string): void {
    for (const descriptor of this.#held.get(folder)?.splice(0) ?? []) closeSync(descriptor);
  }
}
