import { closeSync, constants, openSync } from 'node:fs';
import { lstat, mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { Restorer, type RestoreReport } from '../restore/restorer.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { UserError } from '../support/errors.js';
import { isInside } from '../support/paths.js';
import type { ShowProgress } from '../support/progress.js';
import { nameFromText } from '../support/raw-name.js';
import type { Archive } from './archive.js';
import { entryAt, fullName } from './snapshot-names.js';

const PROGRESS_INTERVAL_MS = 100;

export interface RestoreOptions {
  readonly overwrite?: boolean;
  readonly onProgress?: ShowProgress;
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
    throw new UserError(
      `${destination} is a folder, and what you restore is not; give the name that the file should get`,
    );
  }
  const isEmpty = existing.isDirectory() && (await readdir(destination)).every((name) => name === 'lost+found');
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
  { overwrite = false, onProgress }: RestoreOptions = {},
): Promise<RestoreReport> {
  const entry = await entryAt(archive, source.snapshot, source.path);
  if (entry === undefined) throw new UserError(`${fullName(source.snapshot)} has no "${source.path}"; check the path`);
  const isFolder = await stat(given).then(
    (info) => info.isDirectory(),
    () => false,
  );
  const destination = isFolder && entry.body.type === 'directory' ? await realpath(given) : given;
  await assertUsable(archive, entry, destination, overwrite);
  await mkdir(dirname(destination), { recursive: true });

  const { body } = entry;
  const totalBytes = body.type === 'directory' ? body.logicalBytes : body.type === 'file' ? body.size : 0;
  const restorer = new Restorer(archive.chunks, archive.trees, entry, await stat(archive.path, { bigint: true }));
  const directory = openSync(dirname(destination), constants.O_RDONLY | constants.O_DIRECTORY);
  const timer = setInterval(() => onProgress?.(restorer.report.logicalBytes, totalBytes), PROGRESS_INTERVAL_MS);
  try {
    return await restorer.run({ directory, name: nameFromText(basename(destination)), mayReplace: overwrite });
  } finally {
    clearInterval(timer);
    closeSync(directory);
  }
}
