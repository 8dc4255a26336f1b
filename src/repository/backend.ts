import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { otherOwnerOfFirst, type Owner } from '../os/ownership.js';
import type { DiskArray } from '../store/array/disk-array.js';
import { FolderStore, type FileSystem } from '../store/folder-store.js';
import { filesFor } from '../store/owned-files.js';
import type { ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../support/checksum.js';
import { DamageError, defined, unlessDamaged, unlessMissing } from '../support/errors.js';

/** Where the store is, if it is not `REPO/store`. */
export interface Location {
  /** The repository's id. */
  readonly id: string;
  readonly disks?: readonly string[];
  /** An S3 URL, and who this folder is among the hosts that use it. */
  readonly store?: string;
  readonly host?: string;
  /** The last processes that were this host here. Undefined before the first. */
  readonly processes?: readonly string[];
  /** In the place of the configuration's. */
  readonly index?: string;
}

/** The store as it lies, before encryption, and what differs between the kinds of store. */
export interface Backend {
  readonly store: ObjectStore;
  readonly array?: DiskArray;
  readonly isRemote?: boolean;
  /** The folders beside REPO that one process at a time may write to. */
  readonly lockedFolders: readonly string[];
  /** The local folders that the store writes to now. */
  folders(): readonly string[];
  /** Runs a task whose reads may block the thread, for a store that is faster that way. */
  whileAlone?<T>(task: () => Promise<T>): Promise<T>;
  /** Call it with the exclusive lock, before the first write. */
  startWriting(): Promise<void>;
  close(): Promise<void>;
}

export function layoutOf(repository: string): { store: string; index: string; log: string; location: string } {
  const [store, index, log, location] = ['store', 'index', 'varve.log', 'location'].map((name) =>
    join(repository, name),
  );
  return { store: defined(store), index: defined(index), log: defined(log), location: defined(location) };
}

/** The repository's owner, if that is another user and this process is root. What it writes there must be theirs. */
export function otherOwnerOf(repository: string): Owner | undefined {
  const { store, location } = layoutOf(repository);
  // Not REPO itself: root may keep its own secrets in a folder on a user's disk.
  return otherOwnerOfFirst([location, store]);
}

export async function readLocation(repository: string): Promise<Location | undefined> {
  const { location } = layoutOf(repository);
  const bytes = await unlessMissing(readFile(location));
  const decoded = bytes && unlessDamaged(() => decodeCheckedJson(bytes) as Location);
  if (bytes && !decoded) throw new DamageError(`${location} is damaged; remove it, and run \`varve attach\``);
  return decoded;
}

export function writeLocation(repository: string, location: Location): Promise<void> {
  return new FolderStore(repository, filesFor(otherOwnerOf(repository))).replace(
    basename(layoutOf(repository).location),
    [encodeCheckedJson(location)],
  );
}

function folderBackend(folder: string, files: FileSystem): Backend {
  const store = new FolderStore(folder, files);
  return {
    store,
    lockedFolders: [],
    folders: () => [folder],
    whileAlone: (task) => store.whileAlone(task),
    startWriting: () => store.discardUnfinished(),
    close: () => Promise.resolve(),
  };
}

async function arrayBackend(paths: readonly string[], id: string | undefined, files: FileSystem): Promise<Backend> {
  const { DiskArray } = await import('../store/array/disk-array.js');
  const array = await DiskArray.open(paths, id, files);
  const folders = (): string[] => array.disks.present.map(({ path }) => path);
  return {
    store: array,
    array,
    lockedFolders: folders(),
    folders,
    startWriting: () => array.startWriting(),
    close: () => array.close(),
  };
}

async function s3Backend(url: string): Promise<Backend> {
  const { S3Store } = await import('../store/s3-store.js');
  const store = new S3Store(url);
  return {
    store,
    isRemote: true,
    lockedFolders: [],
    folders: () => [],
    startWriting: () => Promise.resolve(),
    close: () => Promise.resolve(store.close()),
  };
}

export function newHostId(): string {
  return randomBytes(4).toString('hex');
}

export function openBackend(
  repository: string,
  location: Partial<Location> = {},
  files = filesFor(otherOwnerOf(repository)),
): Promise<Backend> {
  if (location.store) return s3Backend(location.store);
  if (location.disks) return arrayBackend(location.disks, location.id, files);
  return Promise.resolve(folderBackend(layoutOf(repository).store, files));
}
