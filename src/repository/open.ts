import { mkdir, rm } from 'node:fs/promises';
import { EMPTY_DATABASE, type Database } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import { RocksDatabase } from '../index/rocks-database.js';
import { FolderStore, syncFolder } from '../store/folder-store.js';
import { ignore } from '../support/async.js';
import { describeError, isOutOfSpace, UserError } from '../support/errors.js';
import { logProblem, logToFile } from '../support/log.js';
import { Archive, type ArchiveOptions } from './archive.js';
import { layoutOf } from './config.js';
import { rebuildIndex } from './rebuild.js';
import { removalCountOf } from './reclaim/removal-count.js';
import { Workspace } from './workspace.js';

/** Holds the repository's id. It is written last, so an index without it is unfinished. */
const OWNER_KEY = 'repository';
/** Present from a rebuild's first write to its last. */
const REBUILDING_KEY = 'rebuilding';

export interface OpenOptions extends Omit<ArchiveOptions, 'lock'> {
  readonly readOnly?: boolean;
  /** Events go to the repository's log file. */
  readonly logs?: boolean;
}

async function openDatabase(archive: Archive): Promise<Database> {
  const { index } = layoutOf(archive.path);
  try {
    await mkdir(index, { recursive: true, mode: 0o700 });
    await syncFolder(archive.path);
    return await RocksDatabase.open(index);
  } catch (error) {
    const wayOut = isOutOfSpace(error)
      ? 'free some room, or mount with --read-only to reach the snapshots'
      : 'mount with --read-only to reach the snapshots, or move that folder away to have it rebuilt without the uncommitted changes';
    throw new UserError(`cannot open ${index} (${describeError(error)}); ${wayOut}`);
  }
}

function readSetting(database: Database, key: string): string | undefined {
  return database.getMany([PREFIX.settings + key])[0]?.toString();
}

/** If either was put back from an older copy, new backups would refer to chunks that are not there. */
async function assertIndexFitsStore({ archive, packer, removalCount }: Workspace): Promise<void> {
  const { index } = layoutOf(archive.path);
  const wayOut = 'move it away to have it rebuilt';
  if (removalCount.value < (await removalCountOf(archive.store))) {
    throw new UserError(`${index} is older than the store, which has freed data since; ${wayOut}`);
  }
  const lost = await packer.findLostObject();
  if (lost !== undefined) throw new UserError(`${index} is newer than the store, which lacks ${lost}; ${wayOut}`);
}

async function openIndex(archive: Archive, readOnly: boolean): Promise<Workspace> {
  const { index } = layoutOf(archive.path);
  let database = await openDatabase(archive);
  if (readSetting(database, REBUILDING_KEY) !== undefined) {
    await database.close();
    await rm(index, { recursive: true });
    database = await openDatabase(archive);
  }
  const owner = readSetting(database, OWNER_KEY);
  if (owner !== undefined && owner !== archive.config.id) {
    await database.close();
    throw new UserError(`${index} belongs to another repository; move it away to have it rebuilt`);
  }

  const workspace = new Workspace(archive, database, readOnly);
  try {
    if (owner !== undefined) await assertIndexFitsStore(workspace);
    await workspace.packer.recover();
    if (owner === undefined) {
      workspace.index.put(PREFIX.settings, REBUILDING_KEY, Buffer.alloc(0));
      await rebuildIndex(workspace);
      workspace.index.delete(PREFIX.settings, REBUILDING_KEY);
      workspace.index.put(PREFIX.settings, OWNER_KEY, Buffer.from(archive.config.id));
      await workspace.checkpointer.sync();
    }
    // So that the next process knows if this one crashes. A disk that is full must not keep the volume from opening.
    if (!readOnly) await workspace.checkpointer.sync().catch(ignore);
  } catch (error) {
    await workspace.discard();
    throw error;
  }
  return workspace;
}

/** Opens both halves of a repository for one process, and rebuilds the index if it is missing. */
export async function openWorkspace(
  path: string,
  { readOnly = false, logs = false, ...options }: OpenOptions = {},
): Promise<Workspace> {
  const archive = await Archive.open(path, { ...options, lock: 'exclusive' });
  if (logs) logToFile(layoutOf(path).log);
  for (const line of archive.catalog.damage) logProblem(`skipping a damaged record: ${line}`);
  try {
    if (!readOnly) await new FolderStore(layoutOf(path).store).discardUnfinished();
    return await openIndex(archive, readOnly);
  } catch (error) {
    if (readOnly) {
      logProblem(`showing the snapshots without the live folders: ${describeError(error).split(';', 1).join()}`);
      return new Workspace(archive, EMPTY_DATABASE, true);
    }
    archive.close();
    throw error;
  }
}
