import { chmodSync, closeSync, constants, fchmodSync, fchownSync, fstatSync, lchownSync, openSync } from 'node:fs';
import { removeXattr, setTimes, setXattr } from '../native/addon.js';
import { fileType, SET_ID_BITS, type Metadata } from '../snapshot/metadata.js';
import { describeError, errorCode } from '../util/errors.js';
import { nameBytes, nameToText, type RawName } from '../util/raw-name.js';

const O_PATH = 0o10000000;
const IS_ROOT = process.getuid?.() === 0;

/** An open descriptor, or a path whose last name is not followed. */
export type Target = number | Buffer;

/** A name in an open directory. No symlink above it can redirect the path, and its length is bounded. */
export function pathIn(directory: number, name: RawName): Buffer {
  return Buffer.from(`/proc/self/fd/${directory}/${name}`, 'latin1');
}

/** Node's messages end with the path, which here means nothing to the user. */
export function describeFailure(error: unknown): string {
  return describeError(error).replace(/, \w+ '\/proc\/self\/fd\/.*$/s, '');
}

export function dropAcls(target: Target, kinds: readonly ('access' | 'default')[]): void {
  try {
    // Setting an empty one would do it too, but Linux 6.1 refuses that.
    for (const kind of kinds) removeXattr(target, Buffer.from(`system.posix_acl_${kind}`));
  } catch (error) {
    if (errorCode(error) !== 'ENOTSUP') throw error;
  }
}

/** chmod follows a symlink, which another user could put in the place of a name in a shared folder. */
function chmodNode(path: Buffer, type: number, permissions: number): void {
  const node = openSync(path, O_PATH | constants.O_NOFOLLOW);
  try {
    if (fileType(fstatSync(node).mode) !== type) throw new Error('something else has taken its name');
    chmodSync(`/proc/self/fd/${node}`, permissions);
  } finally {
    closeSync(node);
  }
}

/** Sets all that it can, and returns what it could not. As with cp, an ordinary user's copies stay their own. */
export function applyMetadata(target: Target, metadata: Metadata, mayHaveInherited = false): string[] {
  const problems: string[] = [];
  function attempt(what: string, action: () => void, needsRoot = false): boolean {
    try {
      action();
      return true;
    } catch (error) {
      if (IS_ROOT || !needsRoot || errorCode(error) !== 'EPERM')
        problems.push(`cannot set ${what}: ${describeFailure(error)}`);
      return false;
    }
  }

  // In this order: chown clears capabilities and setuid, and an xattr needs a file that may be written to.
  const { uid, gid, mode, xattrs } = metadata;
  const chown = (): void => (typeof target === 'number' ? fchownSync(target, uid, gid) : lchownSync(target, uid, gid));
  const hasOwner = attempt('the owner', chown, true);
  if (mayHaveInherited && fileType(mode) !== constants.S_IFLNK) attempt('the ACL', () => dropAcls(target, ['access']));
  for (const [name, value] of [...xattrs].sort(([first], [second]) => (first < second ? 1 : -1))) {
    attempt(nameToText(name), () => setXattr(target, nameBytes(name), value), /^(trusted|security)\./.test(name));
  }
  const permissions = mode & 0o7777 & ~(hasOwner ? 0 : SET_ID_BITS);
  const chmod = (): void =>
    typeof target === 'number' ? fchmodSync(target, permissions) : chmodNode(target, fileType(mode), permissions);
  if (fileType(mode) !== constants.S_IFLNK) attempt('the mode', chmod);
  attempt('the times', () => setTimes(target, metadata.atime, metadata.mtime));
  return problems;
}
