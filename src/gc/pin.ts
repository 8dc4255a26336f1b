import { assertInStep } from '../consistency/guards.js';
import type { Snapshot } from '../snapshot/history.js';
import { findSnapshot, fullName } from '../snapshot/names.js';
import { UserError } from '../util/errors.js';
import type { GcParts } from './parts.js';

export type PinParts = Pick<GcParts, 'assertWritable' | 'catalog' | 'checkpointer' | 'gcQueue' | 'storeFit'>;

export async function setPinned(parts: PinParts, names: readonly string[], isPinned: boolean): Promise<Snapshot[]> {
  const { catalog, gcQueue } = parts;
  parts.assertWritable();
  await catalog.refresh();
  const snapshots = names.map((name) => findSnapshot(catalog, name));
  await gcQueue.run(async () => {
    await assertInStep(parts);
    for (const snapshot of snapshots) {
      if (!catalog.histories.snapshotOf(snapshot.record))
        throw new UserError('NOT_FOUND', `${fullName(snapshot)} has just been forgotten`);
      await catalog.setPinned(snapshot.record, isPinned);
    }
  });
  return snapshots;
}
