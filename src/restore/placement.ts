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
  readdirSync,
  renameSync,
  rmSync,
  unlinkSync,
  type BigIntStats,
} from 'node:fs';
import { createIn, renameToFreeName } from '../native/addon.js';
import { isRunning } from '../os/processes.js';
import { errorCode } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { dropAcls, pathIn } from './metadata.js';

const { O_DIRECTORY, O_NOFOLLOW, O_RDONLY } = constants;

const SPARE_PREFIX = `.varve-restore-${process.pid}-${randomBytes(8).toString('hex')}`;
const SPARE_NAME = /^\.varve-restore-(\d+)-[0-9a-f]{17,}$/;
let spareCount = 0;

export interface Place {
  readonly directory: number;
  readonly name: RawName;
  /** Without it, a name that is taken is an error. That happens where a file system ignores case. */
  readonly mayReplace: boolean;
  /** The folder keeps its own ACLs, which what is made in it must not inherit. */
  readonly isInOthersFolder?: boolean;
}

/** Something new, which may lie under a spare name until it is whole. */
export interface Placed<Made = unknown> extends Place {
  readonly madeAs: RawName;
  readonly made: Made;
  readonly isReplacing: boolean;
}

export function spareName(): RawName {
  return `${SPARE_PREFIX}${(spareCount++).toString(16)}` as RawName;
}

/** Removes the spare names that a restore has left in a folder when it was killed. */
export function removeLeftovers(directory: number): void {
  try {
    for (const name of readdirSync(pathIn(directory, NO_NAME), 'latin1') as RawName[]) {
      const pid = SPARE_NAME.exec(name)?.[1];
      if (pid && !isRunning(Number(pid))) rmSync(pathIn(directory, name), { recursive: true, force: true });
    }
  } catch (error) {
    // They may be another user's, in a shared folder.
    if (errorCode(error) !== 'EACCES' && errorCode(error) !== 'EPERM') throw error;
  }
}

/** `make` must fail if its path exists. So nothing is ever written through a link, or lost to a failed restore. */
export function place<Made>(where: Place, make: (path: Buffer) => Made): Placed<Made> {
  try {
    return { ...where, madeAs: where.name, isReplacing: false, made: make(pathIn(where.directory, where.name)) };
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' || !where.mayReplace) throw error;
    const madeAs = spareName();
    return { ...where, madeAs, isReplacing: true, made: make(pathIn(where.directory, madeAs)) };
  }
}

/** Always under a spare name, so that no file that is cut off has its own. */
export function placeFile(where: Place): Placed<number> {
  const { directory, name, mayReplace, isInOthersFolder = false } = where;
  const isReplacing = mayReplace && exists(pathIn(directory, name));
  const madeAs = spareName();
  // Spreading `where` would take as long as a system call.
  return { directory, name, mayReplace, isInOthersFolder, madeAs, isReplacing, made: createIn(directory, madeAs) };
}

function exists(path: Buffer): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

function renameReplacing({ directory, madeAs, name }: Placed): void {
  renameSync(pathIn(directory, madeAs), pathIn(directory, name));
}

function renameWithoutReplacing(placed: Placed): void {
  const { directory, madeAs, name } = placed;
  try {
    renameToFreeName(directory, madeAs, name);
  } catch (error) {
    if (errorCode(error) !== 'EINVAL' && errorCode(error) !== 'ENOSYS') throw error;
    // NFS cannot do it in one step.
    if (exists(pathIn(directory, name))) throw new Error('its name is taken', { cause: error });
    renameReplacing(placed);
  }
}

/** One that will replace another is made durable first, or a power cut could leave neither. */
export function closeFile({ made, isReplacing }: Placed<number>): void {
  try {
    if (isReplacing) fsyncSync(made);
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
  const rename = placed.mayReplace ? renameReplacing : renameWithoutReplacing;
  try {
    rename(placed);
  } catch (error) {
    abandon(placed);
    throw error;
  }
  // A rename between two names of one file leaves both.
  if (placed.isReplacing) abandon(placed);
}

/** Opens a directory that holds other files too, and leaves it as it is. */
export function enterOthersDirectory({ directory, name }: Place): number {
  const opened = openSync(pathIn(directory, name), O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  removeLeftovers(opened);
  return opened;
}

export function isSpareName(name: string): boolean {
  return SPARE_NAME.test(name);
}

/** Opens a directory, made if need be, that is closed to everyone else until it gets its own metadata. */
export function enterDirectory(
  { directory, name, mayReplace, isInOthersFolder }: Place,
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
  if (!existing?.isDirectory() && !isInOthersFolder) return opened;
  try {
    if (process.getuid?.() === 0) fchownSync(opened, 0, 0);
    // Or everything below would inherit them.
    dropAcls(opened, ['access', 'default']);
    fchmodSync(opened, 0o700);
    removeLeftovers(opened);
  } catch (error) {
    // Some file systems have no owners or modes. That is reported when the directory's own are set.
    if (errorCode(error) === 'EPERM') return opened;
    closeSync(opened);
    throw error;
  }
  return opened;
}
