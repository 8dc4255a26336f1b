import { closeSync, constants, openSync } from 'node:fs';
import { lstat, mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { isSpareName, removeLeftovers } from './placement.js';
import { Restorer, type RestoreReport } from './restorer.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { ignore } from '../util/async.js';
import { unlessMissing, UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import type { ShowProgress } from '../util/progress.js';
import { ESCAPED_BYTE, nameFromText, nameToText, type RawName } from '../util/raw-name.js';
import type { Archive } from '../repository/open-store.js';
import { entryAt, fullName } from '../snapshot/names.js';

const PROGRESS_INTERVAL_MS = 100;

export interface RestoreOptions {
  readonly overwrite?: boolean;
  /** The destination was written with a slash at its end: a file goes into it. */
  readonly isFolder?: boolean;
  readonly signal?: AbortSignal;
  readonly onProgress?: ShowProgress;
}

async function namesIn(folder: string): Promise<RawName[]> {
  const names = (await readdir(folder, 'latin1')) as RawName[];
  return names.filter((name) => name !== 'lost+found' && !isSpareName(name));
}

/** Whether a folder has names that the restore will not bring. */
async function holdsOtherFiles({ trees }: Archive, { body }: TreeEntry, folder: string): Promise<boolean> {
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
  if (isFolder && found && !found.isDirectory()) throw new UserError(`${given} is not a folder; drop the slash`);
  if (!isFolder && !found?.isDirectory()) return given;
  if (ESCAPED_BYTE.test(nameToText(name)))
    throw new UserError('its name is not UTF-8; give the name that the file should get');
  return join(found ? await realpath(given) : given, nameToText(name));
}

async function assertUsable(
  archive: Archive,
  entry: TreeEntry,
  destination: string,
  overwrite: boolean,
): Promise<void> {
  if (
    [await realpath(archive.path), ...archive.backend.lockedFolders].some((folder) => isInside(destination, folder))
  ) {
    throw new UserError(`${destination} is inside the repository; restore somewhere else`);
  }
  if (destination === '/') throw new UserError('cannot restore onto / itself; restore its folders one by one');
  const existing = await lstat(destination).catch(() => undefined);
  if (existing === undefined) return;
  if (existing.isDirectory() && entry.body.type !== 'directory') {
    throw new UserError(`${destination} is a folder, and what you restore is not; move it, or give another name`);
  }
  const isEmpty = existing.isDirectory() && (await namesIn(destination)).length === 0;
  if (!isEmpty && !overwrite) {
    throw new UserError(
      `${destination} ${existing.isDirectory() ? 'is not empty' : 'exists'}; choose a new place, or add --overwrite`,
    );
  }
}

/** Makes `given` a copy of a path in a snapshot. All but its last name must be canonical. */
export async function restore(
  archive: Archive,
  source: { snapshot: Snapshot; path: string },
  given: string,
  { overwrite = false, isFolder = false, signal, onProgress }: RestoreOptions = {},
): Promise<RestoreReport> {
  const entry = (await entryAt(archive, source.snapshot, source.path))?.entry;
  if (entry === undefined) throw new UserError(`${fullName(source.snapshot)} has no "${source.path}"; check the path`);
  const destination = await destinationOf(entry, given, isFolder);
  await assertUsable(archive, entry, destination, overwrite);
  await mkdir(dirname(destination), { recursive: true });

  const { body } = entry;
  const totalBytes = body.type === 'directory' ? body.logicalBytes : body.type === 'file' ? body.size : 0;
  const restorer = new Restorer(archive.chunks, archive.trees, entry, {
    repository: await stat(archive.path, { bigint: true }),
    sharesTop: await holdsOtherFiles(archive, entry, destination),
    signal,
  });
  const directory = openSync(dirname(destination), constants.O_RDONLY | constants.O_DIRECTORY);
  const timer = setInterval(() => onProgress?.(restorer.report.logicalBytes, totalBytes), PROGRESS_INTERVAL_MS);
  try {
    if (body.type !== 'directory') removeLeftovers(directory);
    const name = nameFromText(basename(destination));
    return await restorer.run({ directory, name, mayReplace: overwrite, isInOthersFolder: true });
  } finally {
    clearInterval(timer);
    closeSync(directory);
  }
}
