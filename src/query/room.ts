import { totalBytes } from '../container/container.js';
import type { Readers } from '../read/readers.js';
import type { Snapshot } from '../snapshot/history.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';

/** About what some snapshots need of the store together, without parity, and whether or not others need it too. */
export async function roomOf(
  { layouts, trees }: Readers,
  snapshots: readonly Snapshot[],
  signal: AbortSignal | undefined,
): Promise<number> {
  const usage = await new ReferenceWalk(trees, signal).usageOf(snapshots.map(({ record }) => record.root.body));
  let room = 0;
  for (const [container, { bytes }] of usage.containers) {
    const layout = (await layouts.load(container)) ?? [];
    room += totalBytes(layout, 'storedBytes') * Math.min(1, bytes / Math.max(1, totalBytes(layout, 'rawBytes')));
  }
  return Math.round(room);
}
