import { randomBytes } from 'node:crypto';
import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  unlinkSync,
} from 'node:fs';
import { setXattr } from '../native/addon.js';
import { errorCode } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import { pathIn } from './metadata.js';

const { O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants;

export interface Place {
  readonly directory: number;
  readonly name: RawName;
}

/** Something new, which lies under a spare name if its own was taken. */
export interface Placed<Made = unknown> extends Place {
  readonly madeAs: RawName;
  readonly made: Made;
}

export function spareName(): RawName {
  return `.varve-${randomBytes(8).toString('hex')}` as RawName;
}

/** `make` must fail if its path exists. So nothing is ever written through a link, or lost to a failed restore. */
export function place<Made>({ directory, name }: Place, make: (path: Buffer) => Made): Placed<Made> {
  try {
    return { directory, name, madeAs: name, made: make(pathIn(directory, name)) };
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
    const madeAs = spareName();
    return { directory, name, madeAs, made: make(pathIn(directory, madeAs)) };
  }
}

export function placeFile(where: Place): Placed<number> {
  return place(where, (path) => openSync(path, O_WRONLY | O_CREAT | O_EXCL, 0o600));
}

export function abandon({ directory, madeAs }: Placed): void {
  rmSync(pathIn(directory, madeAs), { force: true });
}

/** Gives a finished thing its own name. */
export function settle(placed: Placed): void {
  if (placed.madeAs === placed.name) return;
  try {
    renameSync(pathIn(placed.directory, placed.madeAs), pathIn(placed.directory, placed.name));
  } finally {
    abandon(placed);
  }
}

function dropAcls(directory: number): void {
  try {
    for (const kind of ['access', 'default'])
      setXattr(directory, Buffer.from(`system.posix_acl_${kind}`), Buffer.alloc(0));
  } catch (error) {
    if (errorCode(error) !== 'ENOTSUP') throw error;
  }
}

/** Opens a directory, made if need be, that is closed to everyone else until it gets its own metadata. */
export function enterDirectory({ directory, name }: Place, isTop: boolean): number {
  const path = pathIn(directory, name);
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing && !existing.isDirectory()) unlinkSync(path);
  if (!existing?.isDirectory()) mkdirSync(path, 0o700);
  const opened = openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  if (!existing?.isDirectory() && !isTop) return opened;
  try {
    if (process.getuid?.() === 0) fchownSync(opened, 0, 0);
    // Or everything below would inherit them.
    dropAcls(opened);
    fchmodSync(opened, 0o700);
  } catch (error) {
    // Some file systems have no owners or modes. That is reported when the directory's own are set.
    if (errorCode(error) === 'EPERM') return opened;
    closeSync(opened);
    throw error;
  }
  return opened;
}
