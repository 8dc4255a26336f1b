import { rename, rm } from 'node:fs/promises';
import { removeHiddenFolders } from '../backup/direct/hidden-folders.js';
import { rebuildIndex } from '../check/rebuild.js';
import { keepRecordCopies } from '../consistency/record-copies.js';
import type { SharedHints } from '../hosts/shared-hints.js';
import { EMPTY_DATABASE, type Database } from '../index/database.js';
import { EncryptedDatabase } from '../index/encrypted-database.js';
import { IndexDamageError } from '../index/index-damage.js';
import { PREFIX } from '../index/keys.js';
import { RecoveringDatabase } from '../index/recovering-database.js';
import type { IndexWriter } from '../index/rocks-database.js';
import { datedName } from '../snapshot/snapshot-record.js';
import { FolderStore } from '../store/folder-store.js';
import { ignore, settleAll } from '../util/async.js';
import { codeOf, DamageError, describeError, isOutOfSpace, problemOf, UserError } from '../util/errors.js';
import { DEDUP_WIRINGS } from './dedup-modes.js';
import { Engine, type EngineWiring } from './engine.js';
import { indexHomeOf } from './index-home.js';
import { isRepository, otherOwnerOf, pathsOf } from './location.js';
import { inUseError } from './locks.js';
import { OpenStore, type StoreParts, type Surroundings } from './open-store.js';
import type { Parts } from './wiring.js';

/** Holds the repository's id. It is written last, so an index without it is unfinished. */
const OWNER_KEY = 'repository';
/** Present from a rebuild's first write to its last. */
const REBUILDING_KEY = 'rebuilding';

export interface EngineOptions extends Pick<EngineWiring, 'backgroundBytesPerSecond' | 'cacheBytes' | 'isNice'> {
  readonly readOnly?: boolean;
  /** Then the main thread must not wait for the store. The default is true. */
  readonly servesMount?: boolean;
  /** Events go to the repository's log file. */
  readonly logs?: boolean;
  readonly leaseMs?: number | undefined;
}

export interface EngineSurroundings extends Surroundings, Pick<EngineWiring, 'threads'> {
  readonly indexWriter?: IndexWriter;
  /** The key-value engine of the index, if not RocksDB. */
  readonly openDatabase?: (path: string) => Promise<Database>;
}

/** The index cannot be trusted, and a new one must be made. */
class UnusableIndexError extends Error {
  constructor(how: string) {
    super(`the index ${how}`);
  }
}

/** A rebuild was cut off, so the index holds nothing of its own. */
class UnfinishedIndexError extends UnusableIndexError {}

type Opening = EngineOptions & EngineSurroundings;

async function openRocksDatabase(store: OpenStore, writer: IndexWriter | undefined): Promise<Database> {
  const home = indexHomeOf(store);
  await store.reenter();
  await new FolderStore(home.path).makeRoot();
  return RecoveringDatabase.open({ ...home, writer });
}

async function openDatabase(store: OpenStore, opening: Opening): Promise<Database> {
  const { path, keys } = store.parts;
  const { index } = pathsOf(path);
  try {
    const database = await (opening.openDatabase?.(index) ?? openRocksDatabase(store, opening.indexWriter));
    return keys ? new EncryptedDatabase(database, keys.index) : database;
  } catch (error) {
    if (error instanceof IndexDamageError || error instanceof UserError) throw error;
    if (/While lock file|lock hold by/.test(describeError(error))) throw inUseError(path);
    const wayOut = isOutOfSpace(error)
      ? 'free some room, or mount with --read-only to reach the snapshots'
      : 'mount with --read-only to reach the snapshots, or move that folder away to have it rebuilt without the uncommitted changes';
    throw new UserError(codeOf(error), `cannot open ${index} (${describeError(error)})`, wayOut);
  }
}

/** If either was put back from an older copy, new backups would refer to chunks that are not there. */
async function assertIndexFitsStore({ catalog, path, storeFit, tree }: Parts): Promise<void> {
  const [hasMissedRemovals, lost] = await settleAll([storeFit.hasMissedRemovals(), storeFit.findLostObject()]);
  if (hasMissedRemovals) throw new UnusableIndexError('is older than the store, which has freed data since');
  if (catalog.histories.own().some(({ record }) => record.epoch >= tree.epoch))
    throw new UnusableIndexError('is older than the newest snapshot');
  if (lost === undefined) return;
  throw new UserError(
    'FAILED',
    `${pathsOf(path).index} is newer than the store, which lacks ${lost}`,
    'move it away to have it rebuilt',
  );
}

/** Returns whether the index is new. */
function checkOwner({ path, config }: StoreParts, database: Database): boolean {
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
    throw new UserError(
      'FAILED',
      `${pathsOf(path).index} belongs to another repository`,
      'move it away to have it rebuilt',
    );
  }
  if (owner === undefined && database.scan(PREFIX.settings, '', 1).length > 0) {
    if (read(REBUILDING_KEY) === undefined) throw new UnusableIndexError('has lost rows');
    throw new UnfinishedIndexError('is only half rebuilt');
  }
  return owner === undefined;
}

async function openHints({ parts: { config, log }, sharedIndex }: OpenStore): Promise<SharedHints | undefined> {
  if (sharedIndex === undefined) return undefined;
  return new (await import('../hosts/shared-hints.js')).SharedHints(sharedIndex, config.id, log);
}

async function fillNewIndex(parts: Parts): Promise<void> {
  const { checkpointer, config, index } = parts;
  index.put(PREFIX.settings, REBUILDING_KEY, Buffer.alloc(0));
  await rebuildIndex(parts);
  index.delete(PREFIX.settings, REBUILDING_KEY);
  index.put(PREFIX.settings, OWNER_KEY, Buffer.from(config.id));
  await checkpointer.sync();
}

async function openIndex(store: OpenStore, opening: Opening, isReadOnly: boolean): Promise<Engine> {
  const openingDatabase = openDatabase(store, opening);
  let engine: Engine | undefined;
  try {
    // One takes round trips, and the other the local disk.
    const [, database] = await settleAll([isReadOnly || store.catchUp(), openingDatabase]);
    const isNew = checkOwner(store.parts, database);
    const hints = isReadOnly ? undefined : await openHints(store);
    engine = new Engine(store, { ...opening, database, hints, isReadOnly });
    const { parts } = engine;
    await DEDUP_WIRINGS[parts.config.dedup].recover(new FolderStore(pathsOf(parts.path).index, opening.files));
    if (!isNew) await assertIndexFitsStore(parts);
    await parts.packer.recover();
    if (isNew) await fillNewIndex(parts);
    if (isReadOnly) return engine;
    await keepRecordCopies(parts, engine.hasCrashed);
    // A disk that is full must not keep the volume from opening, here and below.
    await removeHiddenFolders(parts).catch(ignore);
    // So that the next process knows if this one crashes.
    await parts.checkpointer.sync().catch(ignore);
    return engine;
  } catch (error) {
    await (engine?.discard() ?? openingDatabase.then((database) => database.close(), ignore));
    throw error;
  }
}

async function setIndexAside(store: OpenStore, why: string): Promise<void> {
  const { clock, log, path } = store.parts;
  const { index } = pathsOf(path);
  await store.reenter();
  const aside = `${index}.${datedName(new Date(clock.now()))}`;
  await rename(index, aside);
  log.problem(
    `${why}, so it is being rebuilt. Every snapshot is kept, but changes to the live folders that are in ` +
      `no snapshot are lost; run that backup again. The old index is now ${aside}, and can be removed`,
  );
}

async function openOrRebuildIndex(store: OpenStore, opening: Opening): Promise<Engine> {
  try {
    return await openIndex(store, opening, false);
  } catch (error) {
    if (error instanceof UnfinishedIndexError) await rm(pathsOf(store.parts.path).index, { recursive: true });
    else if (error instanceof IndexDamageError || error instanceof UnusableIndexError)
      await setIndexAside(store, problemOf(error));
    else throw error;
    return openIndex(store, opening, false);
  }
}

function withoutIndex(store: OpenStore, opening: Opening, why: string): Engine {
  store.parts.log.problem(`showing the snapshots read-only, without the live folders: ${why}`);
  return new Engine(store, {
    ...opening,
    database: EMPTY_DATABASE,
    hints: undefined,
    isReadOnly: true,
    indexFault: why,
  });
}

/** Opens both halves of a repository for one process, and rebuilds the index if it is missing or damaged. */
export async function openEngine(
  path: string,
  surroundings: EngineSurroundings,
  options: EngineOptions = {},
): Promise<Engine> {
  const store = await OpenStore.open(path, surroundings, {
    lock: 'exclusive',
    leaseMs: options.leaseMs,
    mayBlock: options.servesMount === false,
  });
  const { catalog, keys, log, redundancy } = store.parts;
  if (options.logs) {
    const owner = otherOwnerOf(path);
    log.keepIn({ path: pathsOf(path).log, sealer: keys?.log, owner, isAtHome: () => isRepository(path) });
  }
  for (const line of catalog.damage) log.problem(`skipping a damaged record: ${line}`);
  if (redundancy.trouble) log.problem(redundancy.trouble);
  const opening = { ...options, ...surroundings };
  try {
    if (!options.readOnly) await store.takeCharge();
    if (redundancy.isWritable)
      return await (options.readOnly ? openIndex(store, opening, true) : openOrRebuildIndex(store, opening));
    if (!options.readOnly) await store.catchUp();
    return withoutIndex(store, opening, 'too few disks are left');
  } catch (error) {
    if (options.readOnly) return withoutIndex(store, opening, problemOf(error));
    await store.close();
    throw error;
  }
}
