import { namesIn, type ObjectStore } from '../../store/object-store.js';
import type { Workspace } from '../workspace.js';

const FOLDER = 'removals';

async function markersIn(store: ObjectStore): Promise<number[]> {
  return (await namesIn(store, FOLDER)).map(Number).filter(Number.isSafeInteger);
}

/** How often data has left the store. An index that has seen fewer would deduplicate against what is gone. */
export async function removalCountOf(store: ObjectStore): Promise<number> {
  return Math.max(0, ...(await markersIn(store)));
}

/** The marker is empty, so that it can be made on a full disk. */
export async function writeRemovalCount(store: ObjectStore, count: number): Promise<void> {
  const earlier = (await markersIn(store)).filter((other) => other < count);
  await store.create(`${FOLDER}/${count}`, []);
  await store.remove(earlier.map((other) => `${FOLDER}/${other}`));
}

/** Call it before any chunk leaves the store. It makes the index durable first. */
export async function announceRemoval({ archive, checkpointer, removalCount }: Workspace): Promise<void> {
  removalCount.add(1);
  await checkpointer.sync();
  await writeRemovalCount(archive.store, removalCount.value);
}
