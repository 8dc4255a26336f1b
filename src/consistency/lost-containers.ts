import { containerIdOf, containerName, isSpooled, type ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import type { IndexTables } from '../index/tables.js';
import { CONTAINER_FOLDER, type ObjectStore } from '../store/object-store.js';
import { TimeSlice } from '../util/async.js';

export interface LostParts extends Pick<IndexTables, 'index' | 'layoutTable'> {
  readonly store: ObjectStore;
}

/** What one listing shows of the containers that the index takes for stored: which are gone, and which are too short. */
export async function findLostContainers(parts: LostParts): Promise<Record<'missing' | 'short', ContainerId[]>> {
  const { index, layoutTable, store } = parts;
  const sizes = new Map<ContainerId | undefined, number>();
  for await (const { name, size } of store.list(CONTAINER_FOLDER)) sizes.set(containerIdOf(name), size);
  const [missing, short, slice]: [ContainerId[], ContainerId[], TimeSlice] = [[], [], new TimeSlice()];
  for (const [key] of scanAll(index, PREFIX.layouts)) {
    const container = keyNumber(key) as ContainerId;
    const size = sizes.get(container);
    if (size !== undefined && size < totalBytes(layoutTable.find(container) ?? [], 'storedBytes'))
      short.push(container);
    // It may have been stored, or freed, since the listing.
    const isGone = size === undefined && !isSpooled(container) && !(await store.has(containerName(container)));
    if (isGone && layoutTable.has(container)) missing.push(container);
    await slice.yieldIfSpent();
  }
  return { missing, short };
}
