import {
  containerIdOf,
  containerName,
  isSpooled,
  listContainers,
  type ContainerId,
} from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import type { IndexTables } from '../index/tables.js';
import { CONTAINER_FOLDER, type ObjectStore } from '../store/object-store.js';
import { TimeSlice } from '../util/async.js';

export interface LostParts extends Pick<IndexTables, 'index' | 'layoutTable'> {
  readonly store: ObjectStore;
}

async function missingFrom(listed: Pick<Set<ContainerId>, 'has'>, parts: LostParts): Promise<ContainerId[]> {
  const { index, layoutTable, store } = parts;
  const missing: ContainerId[] = [];
  const slice = new TimeSlice();
  for (const [key] of scanAll(index, PREFIX.layouts)) {
    const container = keyNumber(key) as ContainerId;
    // It may have been stored, or freed, since the listing.
    const isGone = !listed.has(container) && !isSpooled(container) && !(await store.has(containerName(container)));
    if (isGone && layoutTable.has(container)) missing.push(container);
    await slice.yieldIfSpent();
  }
  return missing;
}

/** The containers that the index takes for stored, and that are gone. It lists only names. */
export async function findMissingContainers(parts: LostParts): Promise<ContainerId[]> {
  return missingFrom(new Set(await listContainers(parts.store)), parts);
}

/** The same, and those that are too short. On a disk their sizes cost a call for each. */
export async function findMissingOrShortContainers(parts: LostParts): Promise<ContainerId[]> {
  const listed = new Set<ContainerId>();
  const short: ContainerId[] = [];
  const slice = new TimeSlice();
  for await (const { name, size } of parts.store.list(CONTAINER_FOLDER)) {
    const container = containerIdOf(name);
    if (container === undefined) continue;
    listed.add(container);
    if (size < totalBytes(parts.layoutTable.find(container) ?? [], 'storedBytes')) short.push(container);
    await slice.yieldIfSpent();
  }
  return [...(await missingFrom(listed, parts)), ...short];
}
