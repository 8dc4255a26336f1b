import { listContainers, type ContainerId } from '../../container/container-id.js';
import { readLayout, totalBytes } from '../../container/container.js';
import { scanAll } from '../../index/database.js';
import { keyNumber, PREFIX } from '../../index/keys.js';
import { TimeSlice } from '../../support/async.js';
import { ByteReader } from '../../support/bytes.js';
import type { Workspace } from '../workspace.js';

/** The stored bytes of all containers, in three parts. */
export interface SpaceReport {
  readonly liveBytes: number;
  /** Known to be unused, and waiting for compaction. */
  readonly deadBytes: number;
  /** An estimate of what is unused, and takes an exact collection to find. */
  readonly leakedBytes: number;
}

export async function measureSpace({ deletions, index, leakedBytes }: Workspace): Promise<SpaceReport> {
  const slice = new TimeSlice();
  let [stored, raw, dead] = [0, 0, 0];
  for (const [key, row] of scanAll(index, PREFIX.layouts)) {
    const layout = readLayout(new ByteReader(row));
    const [ownStored, ownRaw] = [totalBytes(layout, 'storedBytes'), totalBytes(layout, 'rawBytes')];
    const logged = deletions.of(keyNumber(key) as ContainerId);
    dead += logged === 'gone' ? ownStored : ownStored * Math.min(1, logged.bytes / Math.max(1, ownRaw));
    stored += ownStored;
    raw += ownRaw;
    await slice.yieldIfSpent();
  }
  const deadBytes = Math.round(dead);
  const leaked = Math.min(stored - deadBytes, Math.round((leakedBytes.value * stored) / Math.max(1, raw)));
  return { liveBytes: stored - deadBytes - leaked, deadBytes, leakedBytes: leaked };
}

/** After a crash: counts as leaked the containers that were stored after the last checkpoint. */
export async function countCutOffWrites({ archive, layouts, leakedBytes, packer }: Workspace): Promise<void> {
  // Those that this process writes enter the table as they are stored.
  const isUnknown = (container: ContainerId): boolean =>
    !packer.isUnstored(container) && layouts.find(container) === undefined;
  for (const container of await listContainers(archive.store)) {
    const layout = isUnknown(container) ? await archive.layouts.load(container) : undefined;
    if (layout === undefined) continue;
    layouts.put(container, layout);
    leakedBytes.add(totalBytes(layout, 'rawBytes'));
  }
}
