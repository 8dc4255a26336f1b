import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { readMountTable } from '../os/mount-table.js';
import { otherOwnerOfFirst, type Owner } from '../os/ownership.js';
import type { DiskArray } from '../store/array/disk-array.js';
import { FolderStore, type FileSystem } from '../store/folder-store.js';
import type { ObjectStore } from '../store/object-store.js';
import { filesFor } from '../store/owned-files.js';
import { Patience } from '../store/patience.js';
import { presenceOf, TAKEN_AS_PRESENT, type AssertPresent } from '../store/presence.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { durationMsOf } from '../util/duration.js';
import { DamageError, defined, unlessDamaged, unlessMissing, UserError } from '../util/errors.js';
import { CONFIG_OBJECTS } from '../config/config.js';

/** At `init` and `attach`, a server that does not answer is more likely a typing error. */
const STORE_WAIT_MS = { usual: 10 * 60_000, firstContact: 0 };

/** Where the store is, if it is not `REPO/store`. */
export interface Location {
  /** The repository's id. */
  readonly id: string;
  readonly disks?: readonly string[];
  /** Those of the disks that have been seen to be mount points. */
  readonly mountedDisks?: readonly string[];
  /** An S3 URL, and who this folder is among the hosts that use it. */
  readonly store?: string;
  readonly host?: string;
  readonly endpoint?: string;
  readonly region?: string;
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
  /** Call it once the configuration is read. From then on, a store without that configuration is away. */
  expect?(id: string): void;
  /** For a store that is waited for. */
  readonly patience?: Patience;
  /** What the location file should remember from now on. */
  notes?(): Promise<Partial<Location>>;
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
  let assertPresent = TAKEN_AS_PRESENT;
  const store = new FolderStore(folder, files, () => assertPresent());
  return {
    store,
    expect: (id) =>
      (assertPresent = presenceOf(new FolderStore(folder, files), { place: folder, names: CONFIG_OBJECTS, id })),
    lockedFolders: [],
    folders: () => [folder],
    whileAlone: (task) => store.whileAlone(task),
    startWriting: () => store.discardUnfinished(),
    close: () => Promise.resolve(),
  };
}

async function mountPointsAmong(paths: readonly string[]): Promise<string[]> {
  const mounts = await readMountTable();
  return paths.filter((path) => mounts.some(({ mountPoint }) => mountPoint === path));
}

/** Whether a disk's folder is empty only because nothing is mounted there. */
export async function isBareDisk(repository: string, disk: string): Promise<boolean> {
  const { mountedDisks = [] } = (await readLocation(repository)) ?? {};
  return mountedDisks.includes(disk) && (await mountPointsAmong([disk])).length === 0;
}

/** Of REPO itself, which has the index. */
export function homePresenceOf(repository: string, id: string, files: FileSystem): AssertPresent {
  const names = ['location', ...CONFIG_OBJECTS.map((name) => `store/${name}`)];
  return presenceOf(new FolderStore(repository, files), { place: repository, names, id });
}

async function arrayBackend(
  { disks: paths = [], id, mountedDisks = [] }: Partial<Location>,
  files: FileSystem,
): Promise<Backend> {
  const { DiskArray } = await import('../store/array/disk-array.js');
  const array = await DiskArray.open(paths, id, files);
  const folders = (): string[] => array.disks.present.map(({ path }) => path);
  return {
    store: array,
    array,
    lockedFolders: folders(),
    folders,
    notes: async () => ({ mountedDisks: [...new Set([...mountedDisks, ...(await mountPointsAmong(paths))])] }),
    startWriting: () => array.startWriting(),
    close: () => array.close(),
  };
}

function storeWaitMs(): number | undefined {
  const { VARVE_STORE_WAIT: text } = process.env;
  if (!text) return undefined;
  const waitMs = durationMsOf(text);
  if (waitMs === undefined) throw new UserError(`VARVE_STORE_WAIT is "${text}"; give a time, such as 30s or 2h`);
  return waitMs;
}

async function s3Backend(url: string, location: Partial<Location>): Promise<Backend> {
  const { S3Store } = await import('../store/s3-store.js');
  const server = await (await import('../store/s3-server.js')).chooseServer(location);
  const patience = new Patience(storeWaitMs() ?? (location.id ? STORE_WAIT_MS.usual : STORE_WAIT_MS.firstContact));
  const store = new S3Store(url, server, patience);
  const expect = (id: string): void => store.expect({ place: url, names: CONFIG_OBJECTS, id });
  if (location.id) expect(location.id);
  return {
    store,
    patience,
    expect,
    notes: () => Promise.resolve(server),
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
  if (location.store) return s3Backend(location.store, location);
  if (location.disks) return arrayBackend(location, files);
  return Promise.resolve(folderBackend(layoutOf(repository).store, files));
}
