import { closeSync } from 'node:fs';
import { listXattrs, openAt, readXattr, statAt, type FileStatus } from '../native/files.js';
import { isKeptXattr, MAX_SECONDS, NO_XATTRS, type Metadata, type Timestamp } from '../snapshot/metadata.js';
import { defined, errorCode } from '../util/errors.js';
import { NO_NAME, splitNames, type RawName } from '../util/raw-name.js';

const MAX_OPEN_FOLDERS = 64;

/** Opens folders one name at a time, so that no symlink leads out of the source and no path is too long. */
export class FolderCursor {
  readonly #top: number;
  #path = NO_NAME;
  /** Along `#path`. Only the innermost are open. */
  readonly #steps: { readonly name: RawName; descriptor: number | undefined }[] = [];

  constructor(top: number) {
    this.#top = top;
  }

  /** The descriptor lasts until the next call. */
  enter(path: RawName): number {
    if (path === this.#path) return this.#innermost;
    const names = splitNames(path);
    let shared = 0;
    while (shared < names.length && names[shared] === this.#steps[shared]?.name) shared++;
    this.#leaveTo(this.#steps[shared - 1]?.descriptor === undefined ? 0 : shared);
    try {
      for (const name of names.slice(this.#steps.length)) {
        this.#steps.push({ name, descriptor: openAt(this.#innermost, name, 'folder') });
        this.#closeStep(this.#steps.length - 1 - MAX_OPEN_FOLDERS);
      }
    } catch (error) {
      this.close();
      throw error;
    }
    this.#path = path;
    return this.#innermost;
  }

  close(): void {
    this.#leaveTo(0);
    this.#path = NO_NAME;
  }

  get #innermost(): number {
    return this.#steps.length === 0 ? this.#top : defined(this.#steps.at(-1)?.descriptor);
  }

  #leaveTo(depth: number): void {
    for (; this.#steps.length > depth; this.#steps.pop()) this.#closeStep(this.#steps.length - 1);
  }

  #closeStep(position: number): void {
    const step = this.#steps[position];
    if (step?.descriptor === undefined) return;
    closeSync(step.descriptor);
    step.descriptor = undefined;
  }
}

/** On a machine in use, files come and go during a backup. That is no error. */
export function hasVanished(error: unknown): boolean {
  return errorCode(error) === 'ENOENT';
}

export function clamped(time: Timestamp): Timestamp {
  return Math.abs(time.seconds) <= MAX_SECONDS
    ? time
    : { seconds: Math.sign(time.seconds) * MAX_SECONDS, nanoseconds: 0 };
}

/** Of a descriptor, or of a name in it. Without either there are no xattrs. */
export function metadataOf(status: FileStatus, descriptor?: number, name = NO_NAME): Metadata {
  const xattrs: [RawName, Buffer][] = [];
  for (const key of descriptor === undefined ? [] : listXattrs(descriptor, name)) {
    const value = isKeptXattr(key) ? readXattr(defined(descriptor), name, key) : undefined;
    if (value) xattrs.push([key, value]);
  }
  return {
    mode: status.mode,
    uid: status.uid,
    gid: status.gid,
    mtime: clamped(status.mtime),
    atime: clamped(status.atime),
    xattrs: xattrs.length === 0 ? NO_XATTRS : new Map(xattrs),
  };
}

export interface MountPoint {
  readonly path: RawName;
  readonly parentDevice: number;
}

/** An unmount leaves a bare folder, whose files would all seem to have been removed. */
export function lostMounts(top: number, mountPoints: readonly MountPoint[]): RawName[] {
  const cursor = new FolderCursor(top);
  const isBare = ({ path, parentDevice }: MountPoint): boolean => {
    try {
      return statAt(cursor.enter(path)).device === parentDevice;
    } catch {
      // It has been removed, or the walk has reported it.
      return false;
    }
  };
  const lost = mountPoints.filter(isBare).map(({ path }) => path);
  cursor.close();
  return [...new Set(lost)];
}
