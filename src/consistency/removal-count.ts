import { numbersIn, type ObjectStore } from '../store/object-store.js';
import type { Archive } from '../repository/open-store.js';
import { vouchForCopies } from './record-copies.js';
import type { Workspace } from '../repository/wiring.js';

const FOLDER = 'removals';

/** How often this host has freed data. An index that has seen fewer would deduplicate against what is gone. */
export async function removalCountOf({ store, hosts }: Archive): Promise<number> {
  return Math.max(0, ...(await numbersIn(store, hosts.ownFolder + FOLDER)));
}

/** The marker is empty, so that it can be made on a full disk. */
export async function writeRemovalCount(store: ObjectStore, ownFolder: string, count: number): Promise<void> {
  const earlier = (await numbersIn(store, ownFolder + FOLDER)).filter((other) => other < count);
  await store.create(`${ownFolder}${FOLDER}/${count}`, []);
  await store.remove(earlier.map((other) => `${ownFolder}${FOLDER}/${other}`));
}

/** Call it before any chunk leaves the store. It makes the index durable first. */
export async function announceRemoval(workspace: Workspace): Promise<void> {
  const { archive, checkpointer, removalCount } = workspace;
  await archive.hosts.assertInCharge();
  removalCount.add(1);
  vouchForCopies(workspace);
  await checkpointer.sync();
  await writeRemovalCount(archive.store, archive.hosts.ownFolder, removalCount.value);
  workspace.storeFit.seenRemovals = removalCount.value;
}
