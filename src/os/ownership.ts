import {
  closeSync,
  constants,
  fchownSync,
  fstatSync,
  lchownSync,
  lstatSync,
  openSync,
  readdirSync,
  statSync,
  watch,
} from 'node:fs';
import { ignore } from '../util/async.js';

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** For root: who owns the first of these paths that exists, unless that is root too. */
export function otherOwnerOfFirst(paths: readonly string[]): Owner | undefined {
  if (process.getuid?.() !== 0) return undefined;
  for (const path of paths) {
    try {
      const { uid, gid } = statSync(path);
      return uid === 0 ? undefined : { uid, gid };
    } catch {
      // Whoever opens the repository names the cause.
    }
  }
  return undefined;
}

/** Some file systems have no owners, and a file may be gone again already. */
export function tryToGive(give: () => void): void {
  try {
    give();
  } catch {
    return;
  }
}

/** Opens a folder, and gives it away if it is empty. The user may have put a link to anything in its path. */
function openToGive({ uid, gid }: Owner, path: string): number {
  const folder = openSync(path, constants.O_RDONLY | constants.O_DIRECTORY);
  tryToGive(() => {
    if (!lstatSync(path).isSymbolicLink() && readdirSync(`/proc/self/fd/${folder}`).length === 0)
      fchownSync(folder, uid, gid);
  });
  return folder;
}

export function giveNewFolder(owner: Owner, path: string): void {
  tryToGive(() => closeSync(openToGive(owner, path)));
}

/** Gives the files in a folder to its owner as they appear, so that a crash leaves none of root's. Call the result to stop. */
export function keepGivingTo(owner: Owner, path: string): () => void {
  const folder = openToGive(owner, path);
  const opened = `/proc/self/fd/${folder}`;
  const give = (name: string): void =>
    tryToGive(() => {
      const { uid, nlink } = lstatSync(`${opened}/${name}`);
      // With a second name it may be any file of root's.
      if (uid === 0 && nlink === 1 && fstatSync(folder).uid === owner.uid)
        lchownSync(`${opened}/${name}`, owner.uid, owner.gid);
    });
  let stopWatching = ignore;
  tryToGive(() => {
    const watcher = watch(opened, { persistent: false }, (event, name) => event === 'rename' && name && give(name));
    watcher.on('error', ignore);
    stopWatching = () => watcher.close();
  });
  return () => {
    stopWatching();
    tryToGive(() => readdirSync(opened).forEach(give));
    closeSync(folder);
  };
}
