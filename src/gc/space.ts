import { containerName, listContainers, type ContainerId } from '../container/container-id.js';
import { readLayout, totalBytes } from '../container/container.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader } from '../util/bytes.js';
import { logProblem } from '../util/log.js';
import type { Workspace } from '../repository/wiring.js';

/** The stored bytes of this host's containers, in three parts, and what the live part would take without two savings. */
export interface SpaceReport {
  readonly liveBytes: number;
  /** Known to be unused, and waiting for compaction. */
  readonly deadBytes: number;
  /** An estimate of what is unused, and takes an exact collection to find. */
  readonly leakedBytes: number;
  readonly deltaSavedBytes: number;
  readonly compressionSavedBytes: number;
}

export async function measureSpace({ archive, deletions, index, leakedBytes }: Workspace): Promise<SpaceReport> {
  const slice = new TimeSlice();
  let [stored, raw, whole, dead] = [0, 0, 0, 0];
  for (const [key, row] of scanAll(index, PREFIX.layouts)) {
    if (!archive.hosts.owns(keyNumber(key) as ContainerId)) continue;
    const layout = readLayout(new ByteReader(row));
    const [ownStored, ownRaw] = [totalBytes(layout, 'storedBytes'), totalBytes(layout, 'rawBytes')];
    const logged = deletions.of(keyNumber(key) as ContainerId);
    dead += logged === 'gone' ? ownStored : ownStored * Math.min(1, logged.bytes / Math.max(1, ownRaw));
    stored += ownStored;
    raw += ownRaw;
    whole += totalBytes(layout, 'wholeBytes');
    await slice.yieldIfSpent();
  }
  const deadBytes = Math.round(dead);
  const leaked = Math.min(stored - deadBytes, Math.round((leakedBytes.value * stored) / Math.max(1, raw)));
  const liveBytes = stored - deadBytes - leaked;
  const liveShareOf = (bytes: number): number => Math.max(0, Math.round((bytes * liveBytes) / Math.max(1, stored)));
  return {
    liveBytes,
    deadBytes,
    leakedBytes: leaked,
    deltaSavedBytes: liveShareOf(whole - raw),
    compressionSavedBytes: liveShareOf(raw - stored),
  };
}

/** After a crash: counts as leaked the containers that were stored after the last checkpoint. */
export async function countCutOffWrites({ archive, layouts, leakedBytes, packer }: Workspace): Promise<void> {
  // Those that this process writes enter the table as they are stored.
  const isUnknown = (container: ContainerId): boolean =>
    !packer.isUnstored(container) && layouts.find(container) === undefined;
  for (const container of (await archive.hosts.usedContainers()).filter((id) => archive.hosts.owns(id))) {
    const layout = isUnknown(container) ? await archive.layouts.load(container) : undefined;
    if (layout === undefined) continue;
    layouts.put(container, layout);
    leakedBytes.add(totalBytes(layout, 'rawBytes'));
  }
}

/** After a crash: notes the containers that a disk has taken with it before they had their parity. */
export async function noteLostContainers({ archive, damage, index, layouts, packer }: Workspace): Promise<void> {
  const listed = new Set(await listContainers(archive.store));
  for (const [key] of scanAll(index, PREFIX.layouts)) {
    const container = keyNumber(key) as ContainerId;
    if (listed.has(container) || (await archive.store.has(containerName(container))) || !layouts.has(container))
      continue;
    logProblem(`${containerName(container)} is lost; copy the files that have no snapshot yet again`);
    damage.add([{ container, number: WHOLE_CONTAINER }]);
    if (packer.lastStored.value === container) packer.lastStored.set(0);
  }
}
