import { isOrdinary, type ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import type { Run } from '../container/run.js';
import { Usage } from '../container/usage.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import { inBatches, TimeSlice } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import type { GcParts } from './parts.js';
import type { ReclaimPass } from './pass.js';

/** The marks of this many containers take about 50 MiB. A larger store is walked once for each such share. */
const CONTAINERS_PER_WALK = 100_000;

export type SweepParts = Pick<GcParts, 'chunkIndex' | 'deletions' | 'hosts' | 'layoutTable' | 'layouts'>;

async function mark(
  { chunkIndex }: SweepParts,
  pass: ReclaimPass,
  walk: ReferenceWalk,
  wanted: ReadonlySet<ContainerId>,
): Promise<Usage> {
  const marked = new Usage();
  const visit = (run: Run): void => void (wanted.has(run.container) && marked.addRun(run));
  await walk.all([...[...pass.survivors.values()].flat(), ...(await pass.live.visitAll(visit))], visit);
  const slice = new TimeSlice();
  for (const run of chunkIndex.keptRuns()) {
    visit(run);
    await slice.yieldIfSpent();
  }
  return marked;
}

async function sweep(
  { deletions, hosts, layouts, layoutTable }: SweepParts,
  pass: ReclaimPass,
  container: ContainerId,
  marked: Usage,
  missesNone: boolean,
): Promise<void> {
  const layout = await layouts.load(container);

  // No await may come between the look at `claimed` and the entry in the deletion table.
  const uses = [marked, pass.claimed].flatMap((usage) => usage.containers.get(container) ?? []);
  if (layout && layoutTable.find(container) === undefined) layoutTable.put(container, layout);
  if (uses.length === 0) return pass.condemn(container);
  if (layout === undefined || !hosts.owns(container)) return;
  const bytes = Math.round(totalBytes(layout, 'rawBytes') - sumOf(uses, (use) => use.bytes));
  const masks = layout.map((_, frame) => ~uses.reduce((used, use) => used | (use.masks[frame] ?? 0n), 0n));
  const isEstimate = uses.length > 1 || uses.some((use) => use.isEstimate) || !isOrdinary(container);
  if (bytes > 0 || (missesNone && isEstimate)) deletions.set(container, { bytes: Math.max(1, bytes), masks });
}

/**
 * Enters as dead the chunks of `containers` that nothing refers to. They were listed before the pass began.
 * A few small ones may hide in the estimate of what a container uses, unless it `missesNone`.
 */
export async function markAndSweep(
  parts: SweepParts,
  pass: ReclaimPass,
  walk: ReferenceWalk,
  containers: readonly ContainerId[],
  missesNone: boolean,
): Promise<void> {
  const slice = new TimeSlice();
  for (const batch of inBatches(containers, CONTAINERS_PER_WALK)) {
    const share = new Set(batch.filter((id) => pass.mayReclaim(id)));
    const marked = await mark(parts, pass, walk, share);
    for (const container of share) {
      await sweep(parts, pass, container, marked, missesNone);
      await slice.yieldIfSpent();
    }
  }
}
