import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { CONFIG_OBJECTS, ConfigFile } from '../config/config-file.js';
import { otherOwnerOfFirst, type Owner } from '../os/ownership.js';
import type { FileSystem } from '../store/file-system.js';
import { FolderStore } from '../store/folder-store.js';
import { filesFor } from '../store/owned-files.js';
import { presenceOf, type AssertPresent } from '../store/presence.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { DamageError, defined, unlessDamaged, unlessMissing } from '../util/errors.js';

/** Where the store is, if it is not `REPO/store`. */
export interface Location {
  /** The repository's id. */
  readonly id: string;
  readonly disks?: readonly string[];
  /** Those of the disks that have been seen to be mount points. */
  readonly mountedDisks?: readonly string[];
  /** ISO 8601. The bucket is then read as it was at that time. */
  readonly asOf?: string;
  /** An S3 or SFTP URL, and who this folder is among the hosts that use it. */
  readonly store?: string;
  readonly host?: string;
  readonly endpoint?: string;
  readonly region?: string;
  /** The last processes that were this host here. Undefined before the first. */
  readonly processes?: readonly string[];
  /** In the place of the configuration's. */
  readonly index?: string;
}

export function pathsOf(repository: string): { store: string; index: string; log: string; location: string } {
  const [store, index, log, location] = ['store', 'index', 'varve.log', 'location'].map((name) =>
    join(repository, name),
  );
  return { store: defined(store), index: defined(index), log: defined(log), location: defined(location) };
}

/** The repository's owner, if that is another user and this process is root. What it writes there must be theirs. */
export function otherOwnerOf(repository: string): Owner | undefined {
  const { store, location } = pathsOf(repository);
  // Not REPO itself: root may keep its own secrets in a folder on a user's disk.
  return otherOwnerOfFirst([location, store]);
}

export async function readLocation(repository: string): Promise<Location | undefined> {
  const { location } = pathsOf(repository);
  const bytes = await unlessMissing(readFile(location));
  const decoded = bytes && unlessDamaged(() => decodeCheckedJson(bytes) as Location);
  if (bytes && !decoded) throw new DamageError(`${location} is damaged`, 'remove it, and run `varve attach`');
  return decoded;
}

export function writeLocation(repository: string, location: Location): Promise<void> {
  return new FolderStore(repository, filesFor(otherOwnerOf(repository))).replace(
    basename(pathsOf(repository).location),
    [encodeCheckedJson(location)],
  );
}

export function isRepository(path: string): boolean {
  const { store, location } = pathsOf(path);
  return [location, ...CONFIG_OBJECTS.map((name) => join(store, name))].some((file) => existsSync(file));
}

/** It needs no password, and no distant store. */
export async function idOf(repository: string): Promise<string> {
  const location = await readLocation(repository);
  return (location ?? (await new ConfigFile(new FolderStore(pathsOf(repository).store), repository).read())).id;
}

/** Of REPO itself, which has the index. */
export function homePresenceOf(repository: string, id: string, files: FileSystem): AssertPresent {
  const names = ['location', ...CONFIG_OBJECTS.map((name) => `store/${name}`)];
  return presenceOf(new FolderStore(repository, files), { place: repository, names, id });
}

export function newHostId(): string {
  return randomBytes(4).toString('hex');
}
