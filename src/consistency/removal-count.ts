import { numbersIn, type ObjectStore } from '../store/object-store.js';

const FOLDER = 'removals';

/** How often this host has freed data. An index that has seen fewer would deduplicate against what is gone. */
export async function readRemovalCount(store: ObjectStore, ownFolder: string): Promise<number> {
  return (await numbersIn(store, ownFolder + FOLDER)).at(-1) ?? 0;
}

/** The marker is empty, so that it can be made on a full disk. */
export async function writeRemovalCount(store: ObjectStore, ownFolder: string, count: number): Promise<void> {
  const earlier = (await numbersIn(store, ownFolder + FOLDER)).filter((other) => other < count);
  await store.create(`${ownFolder}${FOLDER}/${count}`, []);
  await store.remove(earlier.map((other) => `${ownFolder}${FOLDER}/${other}`));
}
