import type { ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import type { Run } from '../container/run.js';
import { Usage } from '../container/usage.js';
import { decodeAddress, runOf } from '../index/chunk-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import { TimeSlice } from '../util/async.js';
import { KIB, sumOf } from '../util/bytes.js';
import type { Workspace } from '../repository/wiring.js';
import type { ReclaimPass } from './pass.js';

/** The marks of this many containers take about 50 MiB. A larger store is walked once for each such share. */
const CONTAINERS_PER_WALK = 100_000;

/** The index does not know how long a chunk is. */
const USUAL_CHUNK_BYTES = 8 * KIB;

async function mark(
  { index }: Workspace,
  pass: ReclaimPass,
  walk: ReferenceWalk,
  wanted: ReadonlySet<ContainerId>,
): Promise<Usage> {
  const marked = new Usage();
  const visit = (run: Run): void => (wanted.has(run.container) ? marked.addRun(run) : undefined);
  const listings = [...pass.survivors.values()].flat();
  await pass.visitOrphans(visit);
  for (const folder of pass.liveDatasets()) await pass.visitLive(folder, visit, listings);
  await walk.all(listings, visit);
  const slice = new TimeSlice();
  for (const [fingerprint, row] of scanAll(index, PREFIX.popularChunks)) {
    visit(runOf(decodeAddress(row), USUAL_CHUNK_BYTES, fingerprint));
    await slice.yieldIfSpent();
  }
  return marked;
}

async function sweep(
  { archive, deletions, layouts }: Workspace,
  pass: ReclaimPass,
  container: ContainerId,
  marked: Usage,
): Promise<void> {
  const layout = await archive.layouts.load(container);

  // No await may come between the look at `claimed` and the entry in the log.
  const uses = [marked, pass.claimed].flatMap((usage) => usage.containers.get(container) ?? []);
  if (layout && layouts.find(container) === undefined) layouts.put(container, layout);
  if (uses.length === 0) return pass.condemn(container);
  if (layout === undefined || !archive.hosts.owns(container)) return;
  const bytes = Math.round(totalBytes(layout, 'rawBytes') - sumOf(uses, (use) => use.bytes));
  const masks = layout.map((_, frame) => ~uses.reduce((used, use) => used | (use.masks[frame] ?? 0n), 0n));
  if (bytes > 0) deletions.set(container, { bytes, masks });
}

/** Logs as dead every chunk of `containers` that nothing refers to. They were listed before the pass began. */
export async function markAndSweep(
  workspace: Workspace,
  pass: ReclaimPass,
  walk: ReferenceWalk,
  containers: readonly ContainerId[],
): Promise<void> {
  const slice = new TimeSlice();
  for (let start = 0; start < containers.length; start += CONTAINERS_PER_WALK) {
    const share = new Set(containers.slice(start, start + CONTAINERS_PER_WALK).filter((id) => pass.mayReclaim(id)));
    const marked = await mark(workspace, pass, walk, share);
    for (const container of share) {
      await sweep(workspace, pass, container, marked);
      await slice.yieldIfSpent();
    }
  }
}
