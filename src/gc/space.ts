import type { ContainerId } from '../container/container-id.js';
import { readLayout, totalBytes } from '../container/container.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader } from '../util/bytes.js';
import type { GcParts } from './parts.js';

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

export type SpaceParts = Pick<GcParts, 'deletions' | 'hosts' | 'index' | 'leakedBytes'>;

/** The size of the store, and that without repair data, parity and an array's copies. */
export async function measureStore({
  redundancy,
  store,
}: Pick<GcParts, 'redundancy' | 'store'>): Promise<{ storedBytes: number; objectBytes: number }> {
  let objectBytes = 0;
  for await (const { size } of store.list('')) objectBytes += size;
  return { storedBytes: (await redundancy.bytesOnDisks()) ?? objectBytes, objectBytes };
}

export async function measureSpace({ deletions, hosts, index, leakedBytes }: SpaceParts): Promise<SpaceReport> {
  const slice = new TimeSlice();
  let [stored, raw, whole, dead] = [0, 0, 0, 0];
  for (const [key, row] of scanAll(index, PREFIX.layouts)) {
    if (!hosts.owns(keyNumber(key) as ContainerId)) continue;
    const layout = readLayout(new ByteReader(row));
    const [ownStored, ownRaw] = [totalBytes(layout, 'storedBytes'), totalBytes(layout, 'rawBytes')];
    const known = deletions.of(keyNumber(key) as ContainerId);
    dead += known === 'gone' ? ownStored : ownStored * Math.min(1, known.bytes / Math.max(1, ownRaw));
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
