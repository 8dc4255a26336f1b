import { closeSync, constants, openSync } from 'node:fs';
import { lstat, mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Readers } from '../read/readers.js';
import type { Snapshot } from '../snapshot/history.js';
import { findEntry } from '../snapshot/names.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { ignore } from '../util/async.js';
import { unlessMissing, UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import type { Watcher } from '../util/progress.js';
import { ESCAPED_BYTE, nameFromText, nameToText, type RawName } from '../util/raw-name.js';
import { isSpareName, removeLeftovers } from './placement.js';
import { Restorer, type RestoreReport } from './restorer.js';

const PROGRESS_INTERVAL_MS = 100;

export interface RestoreParts extends Pick<Readers, 'chunks' | 'trees'> {
  /** The repository's own folder, and its disks. Nothing is restored into them. */
  readonly path: string;
  readonly disks: readonly string[];
}

export interface RestoreOptions extends Watcher {
  readonly overwrite?: boolean | undefined;
  /** The destination was written with a slash at its end: a file goes into it. */
  readonly isFolder?: boolean;
}

async function namesIn(folder: string): Promise<RawName[]> {
  const names = (await readdir(folder, 'latin1')) as RawName[];
  return names.filter((name) => name !== 'lost+found' && !isSpareName(name));
}

/** Whether a folder has names that the restore will not bring. */
async function hasOtherFiles({ trees }: RestoreParts, { body }: TreeEntry, folder: string): Promise<boolean> {
  if (body.type !== 'directory') return false;
  for (const name of (await unlessMissing(namesIn(folder))) ?? []) {
    // A page that is damaged is reported when the restore gets to it.
    if (
      !(await Promise.resolve()
        .then(() => trees.find(body, name))
        .catch(ignore))
    )
      return true;
  }
  return false;
}

/** A folder goes where a symlink to one leads. A file goes into a folder, as with cp. */
async function destinationOf({ name, body }: TreeEntry, given: string, isFolder: boolean): Promise<string> {
  const isDirectory = body.type === 'directory';
  const found = await (isDirectory || isFolder ? stat(given) : lstat(given)).catch(ignore);
  if (isDirectory) return found?.isDirectory() ? realpath(given) : given;
  if (isFolder && found && !found.isDirectory())
    throw new UserError('INVALID', `${given} is not a folder`, 'drop the slash');
  if (!isFolder && !found?.isDirectory()) return given;
  if (ESCAPED_BYTE.test(nameToText(name)))
    throw new UserError('INVALID', 'its name is not UTF-8', 'give the name that the file should get');
  return join(found ? await realpath(given) : given, nameToText(name));
}

async function assertUsable(
  parts: RestoreParts,
  entry: TreeEntry,
  destination: string,
  overwrite: boolean,
): Promise<void> {
  if ([await realpath(parts.path), ...parts.disks].some((folder) => isInside(destination, folder))) {
    throw new UserError('INVALID', `${destination} is inside the repository`, 'restore somewhere else');
  }
  if (destination === '/')
    throw new UserError('INVALID', 'cannot restore onto / itself', 'restore its folders one by one');
  const existing = await lstat(destination).catch(() => undefined);
  if (existing === undefined) return;
  if (existing.isDirectory() && entry.body.type !== 'directory') {
    throw new UserError(
      'INVALID',
      `${destination} is a folder, and what you restore is not`,
      'move it, or give another name',
    );
  }
  const isEmpty = existing.isDirectory() && (await namesIn(destination)).length === 0;
  if (!isEmpty && !overwrite) {
    throw new UserError(
      'EXISTS',
      `${destination} ${existing.isDirectory() ? 'is not empty' : 'exists'}`,
      'choose a new place, or add --overwrite',
    );
  }
}

/** Makes `given` a copy of a path in a snapshot. All but its last name must be canonical. */
export async function restore(
  parts: RestoreParts,
  source: { snapshot: Snapshot; path: string },
  given: string,
  { overwrite = false, isFolder = false, signal, onProgress }: RestoreOptions = {},
): Promise<RestoreReport> {
  const entry = await findEntry(parts.trees, source.snapshot, source.path);
  const destination = await destinationOf(entry, given, isFolder);
  await assertUsable(parts, entry, destination, overwrite);
  await mkdir(dirname(destination), { recursive: true });

  const { body } = entry;
  const totalBytes = body.type === 'directory' ? body.logicalBytes : body.type === 'file' ? body.size : 0;
  const restorer = new Restorer(parts.chunks, parts.trees, entry, {
    repository: await stat(parts.path, { bigint: true }),
    sharesTop: await hasOtherFiles(parts, entry, destination),
    signal,
  });
  const directory = openSync(dirname(destination), constants.O_RDONLY | constants.O_DIRECTORY);
  const showProgress = (): void => onProgress?.(restorer.report.logicalBytes, totalBytes);
  const timer = setInterval(showProgress, PROGRESS_INTERVAL_MS);
  try {
    showProgress();
    if (body.type !== 'directory') removeLeftovers(directory);
    const name = nameFromText(basename(destination));
    return await restorer.run({ directory, name, mayReplace: overwrite, isInOthersFolder: true });
  } finally {
    clearInterval(timer);
    closeSync(directory);
  }
}
