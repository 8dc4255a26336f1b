import { findMissingContainers } from '../consistency/lost-containers.js';
import type { StoreFit } from '../consistency/store-fit.js';
import { containerName, type ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import type { Layouts } from '../container/layouts.js';
import type { Packer } from '../dedup/packer.js';
import type { Hosts } from '../hosts/hosts.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import type { IndexTables } from '../index/tables.js';
import type { ObjectStore } from '../store/object-store.js';
import type { Log } from '../util/log.js';

export interface CrashParts extends Pick<IndexTables, 'damage' | 'index' | 'layoutTable' | 'leakedBytes'> {
  readonly store: ObjectStore;
  readonly storeFit: StoreFit;
  readonly hosts: Hosts;
  readonly layouts: Layouts;
  readonly packer: Packer;
  readonly log: Log;
}

/** Counts as leaked the containers that were stored after the last checkpoint. */
export async function countCutOffWrites({
  hosts,
  layouts,
  layoutTable,
  leakedBytes,
  packer,
}: CrashParts): Promise<void> {
  // Those that this process writes enter the table as they are stored.
  const isUnknown = (container: ContainerId): boolean =>
    !packer.isUnstored(container) && layoutTable.find(container) === undefined;
  for (const container of (await hosts.usedContainers()).filter((id) => hosts.owns(id))) {
    const layout = isUnknown(container) ? await layouts.load(container) : undefined;
    if (layout === undefined) continue;
    layoutTable.put(container, layout);
    leakedBytes.add(totalBytes(layout, 'rawBytes'));
  }
}

/** Notes the containers that a disk has taken with it before they had their parity. */
export async function noteLostContainers(parts: CrashParts): Promise<void> {
  const { damage, log, storeFit } = parts;
  for (const container of await findMissingContainers(parts)) {
    log.problem(`${containerName(container)} is lost; copy the files that have no snapshot yet again`);
    damage.add([{ container, number: WHOLE_CONTAINER }]);
    storeFit.noteGone(container);
  }
}
