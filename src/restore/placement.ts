import { randomBytes } from 'node:crypto';
import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  unlinkSync,
  type BigIntStats,
} from 'node:fs';
import { setXattr } from '../native/addon.js';
import { errorCode } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import { pathIn } from './metadata.js';

const { O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants;

export interface Place {
  readonly directory: number;
  readonly name: RawName;
  /** Without it, a name that is taken is an error. That happens where a file system ignores case. */
  readonly mayReplace: boolean;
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
export function place<Made>(where: Place, make: (path: Buffer) => Made): Placed<Made> {
  try {
    return { ...where, madeAs: where.name, made: make(pathIn(where.directory, where.name)) };
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' || !where.mayReplace) throw error;
    const madeAs = spareName();
    return { ...where, madeAs, made: make(pathIn(where.directory, madeAs)) };
  }
}

export function placeFile(where: Place): Placed<number> {
  return place(where, (path) => openSync(path, O_WRONLY | O_CREAT | O_EXCL, 0o600));
}

/** One that will replace another is made durable first, or a power cut could leave neither. */
export function closeFile({ made, madeAs, name }: Placed<number>): void {
  try {
    if (madeAs !== name) fsyncSync(made);
  } finally {
    closeSync(made);
  }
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
export function enterDirectory(
  { directory, name, mayReplace }: Place,
  isTop: boolean,
  repository?: BigIntStats,
): number {
  const path = pathIn(directory, name);
  const existing = lstatSync(path, { throwIfNoEntry: false, bigint: true });
  if (existing && existing.ino === repository?.ino && existing.dev === repository.dev)
    throw new Error('this is the repository itself, and is left as it is');
  if (existing && !isTop && !mayReplace) throw new Error('its name is taken');
  if (existing?.isSymbolicLink()) unlinkSync(path);
  else if (existing && !existing.isDirectory())
    throw new Error('a file is in the way of this folder; move it, and restore again');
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
