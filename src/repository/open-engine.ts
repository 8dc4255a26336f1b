import { rename, rm } from 'node:fs/promises';
import { EMPTY_DATABASE, type Database } from '../index/database.js';
import { EncryptedDatabase } from '../index/encrypted-database.js';
import { IndexDamageError } from '../index/index-damage.js';
import { PREFIX } from '../index/keys.js';
import { RecoveringDatabase } from '../index/recovering-database.js';
import type { SharedHints } from '../hosts/shared-hints.js';
import { datedName } from '../snapshot/snapshot-record.js';
import { FolderStore } from '../store/folder-store.js';
import { ignore } from '../util/async.js';
import { DamageError, describeError, isOutOfSpace, UserError } from '../util/errors.js';
import { logProblem, logToFile } from '../util/log.js';
import { Archive, type ArchiveOptions } from './open-store.js';
import { layoutOf, otherOwnerOf } from './location.js';
import { indexHomeOf } from './index-home.js';
import { isRepository } from './init.js';
import { inUseError } from './locks.js';
import { rebuildIndex } from '../check/rebuild.js';
import { removalCountOf } from '../consistency/removal-count.js';
import { keepRecordCopies } from '../consistency/record-copies.js';
import { Workspace, type WorkspaceOptions } from './wiring.js';

/** Holds the repository's id. It is written last, so an index without it is unfinished. */
const OWNER_KEY = 'repository';
/** Present from a rebuild's first write to its last. */
const REBUILDING_KEY = 'rebuilding';

export interface OpenOptions extends Omit<ArchiveOptions, 'lock'>, Omit<WorkspaceOptions, 'isReadOnly' | 'hints'> {
  readonly readOnly?: boolean;
  /** Events go to the repository's log file. */
  readonly logs?: boolean;
  /** For tests, which put a faulty index here. */
  readonly openDatabase?: (path: string) => Promise<Database>;
}

/** The index cannot be trusted, and a new one must be made. */
class UnusableIndexError extends Error {}

/** A rebuild was cut off, so the index holds nothing of its own. */
class UnfinishedIndexError extends UnusableIndexError {}

async function openRocksDatabase(archive: Archive): Promise<Database> {
  const home = indexHomeOf(archive);
  await archive.reenter();
  await new FolderStore(home.path).makeRoot();
  return RecoveringDatabase.open(home);
}

async function openDatabase(archive: Archive, options: OpenOptions): Promise<Database> {
  const { path, keys } = archive;
  const { index } = layoutOf(path);
  try {
    const database = await (options.openDatabase?.(index) ?? openRocksDatabase(archive));
    return keys ? new EncryptedDatabase(database, keys.index) : database;
  } catch (error) {
    if (error instanceof IndexDamageError || error instanceof UserError) throw error;
    if (/While lock file|lock hold by/.test(describeError(error))) throw inUseError(path);
    const wayOut = isOutOfSpace(error)
      ? 'free some room, or mount with --read-only to reach the snapshots'
      : 'mount with --read-only to reach the snapshots, or move that folder away to have it rebuilt without the uncommitted changes';
    throw new UserError(`cannot open ${index} (${describeError(error)}); ${wayOut}`);
  }
}

/** If either was put back from an older copy, new backups would refer to chunks that are not there. */
async function assertIndexFitsStore({ archive, removalCount, storeFit, tree }: Workspace): Promise<void> {
  storeFit.seenRemovals = await removalCountOf(archive);
  if (removalCount.value < storeFit.seenRemovals)
    throw new UnusableIndexError('is older than the store, which has freed data since');
  if (archive.catalog.own().some(({ record }) => record.epoch >= tree.epoch))
    throw new UnusableIndexError('is older than the newest snapshot');
  const lost = await storeFit.findLostObject();
  if (lost === undefined) return;
  throw new UserError(
    `${layoutOf(archive.path).index} is newer than the store, which lacks ${lost}; move it away to have it rebuilt`,
  );
}

/** Returns whether the index is new. */
function checkOwner({ path, config }: Archive, database: Database): boolean {
  const read = (key: string): string | undefined => {
    try {
      return database.getMany([PREFIX.settings + key])[0]?.toString();
    } catch (error) {
      if (error instanceof DamageError && !(error instanceof IndexDamageError)) return 'under another key';
      throw error;
    }
  };
  const owner = read(OWNER_KEY);
  if (owner !== undefined && owner !== config.id) {
    throw new UserError(`${layoutOf(path).index} belongs to another repository; move it away to have it rebuilt`);
  }
  if (owner === undefined && database.scan(PREFIX.settings, '', 1).length > 0) {
    if (read(REBUILDING_KEY) === undefined) throw new UnusableIndexError('has lost rows');
    throw new UnfinishedIndexError('is only half rebuilt');
  }
  return owner === undefined;
}

async function openHints({ config, location }: Archive): Promise<SharedHints | undefined> {
  const url = location?.index ?? config.index;
  return url === undefined ? undefined : new (await import('../hosts/shared-hints.js')).SharedHints(url, config.id);
}

async function openIndex(archive: Archive, options: OpenOptions, isReadOnly: boolean): Promise<Workspace> {
  const database = await openDatabase(archive, options);
  let workspace: Workspace | undefined;
  try {
    const isNew = checkOwner(archive, database);
    workspace = new Workspace(archive, database, {
      ...options,
      isReadOnly,
      hints: isReadOnly ? undefined : await openHints(archive),
    });
    if (archive.config.dedup === 'deferred')
      await new FolderStore(layoutOf(archive.path).index, options.files).discardUnfinished();
    if (!isNew) await assertIndexFitsStore(workspace);
    await workspace.packer.recover();
    if (isNew) {
      workspace.index.put(PREFIX.settings, REBUILDING_KEY, Buffer.alloc(0));
      await rebuildIndex(workspace);
      workspace.index.delete(PREFIX.settings, REBUILDING_KEY);
      workspace.index.put(PREFIX.settings, OWNER_KEY, Buffer.from(archive.config.id));
      await workspace.checkpointer.sync();
    }
    if (!isReadOnly) await keepRecordCopies(workspace);
    // So that the next process knows if this one crashes. A disk that is full must not keep the volume from opening.
    if (!isReadOnly) await workspace.checkpointer.sync().catch(ignore);
    return workspace;
  } catch (error) {
    await (workspace?.discard() ?? database.close());
    throw error;
  }
}

async function setIndexAside(archive: Archive, why: string): Promise<void> {
  const { index } = layoutOf(archive.path);

  await archive.reenter();
  const aside = `${index}.${datedName(new Date())}`;
  await rename(index, aside);
  logProblem(
    `the index ${why}, so it is being rebuilt. Every snapshot is kept, but changes to the live folders that are in ` +
      `no snapshot are lost; run that backup again. The old index is now ${aside}, and can be removed`,
  );
}

async function openOrRebuildIndex(archive: Archive, options: OpenOptions): Promise<Workspace> {
  try {
    return await openIndex(archive, options, false);
  } catch (error) {
    if (error instanceof IndexDamageError) await setIndexAside(archive, `is damaged (${error.detail})`);
    else if (error instanceof UnfinishedIndexError) await rm(layoutOf(archive.path).index, { recursive: true });
    else if (error instanceof UnusableIndexError) await setIndexAside(archive, error.message);
    else throw error;
    return openIndex(archive, options, false);
  }
}

/** Without the way out, which follows a semicolon. */
function causeOf(error: unknown): string {
  const [cause = ''] = describeError(error).split(';');
  return error instanceof UnusableIndexError ? `the index ${cause}` : cause;
}

function withoutIndex(archive: Archive, options: OpenOptions, why: string): Workspace {
  logProblem(`showing the snapshots read-only, without the live folders: ${why}`);
  return new Workspace(archive, EMPTY_DATABASE, { ...options, isReadOnly: true });
}

/** Opens both halves of a repository for one process, and rebuilds the index if it is missing or damaged. */
export async function openWorkspace(path: string, options: OpenOptions = {}): Promise<Workspace> {
  const archive = await Archive.open(path, { ...options, lock: 'exclusive' });
  if (options.logs) {
    const owner = otherOwnerOf(path);
    logToFile({ path: layoutOf(path).log, sealer: archive.keys?.log, owner, isAtHome: () => isRepository(path) });
  }
  for (const line of archive.catalog.damage) logProblem(`skipping a damaged record: ${line}`);
  if (archive.trouble) logProblem(archive.trouble);
  try {
    if (!options.readOnly) await archive.startWriting();
    if (archive.backend.array?.disks.isWritable === false)
      return withoutIndex(archive, options, 'too few disks are left');
    return await (options.readOnly ? openIndex(archive, options, true) : openOrRebuildIndex(archive, options));
  } catch (error) {
    if (options.readOnly) return withoutIndex(archive, options, causeOf(error));
    await archive.close();
    throw error;
  }
}
