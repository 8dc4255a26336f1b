import { join } from 'node:path';
import type { RewriteName } from '#varve/config/rewrite-names.js';
import type { CachePolicyFactory } from '#varve/read/cache-policy.js';
import type { Snapshot } from '#varve/snapshot/history.js';
import { sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { wholeContainerOpt } from './support/baselines.js';
import { inScratchFolder } from './support/commands.js';
import { BenchedVolume, CACHE_BYTES, diskCost, readCost, SCALED, type Version } from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { changingTree, recorded } from './support/workloads.js';

const BYTES_PER_MS = 150_000;
/** At a sixteenth, like the containers. */
const SEEK_MS = { 'flash (0.2 ms)': 0.2 / 16, 'hard disk (8 ms)': 8 / 16, 'bucket (30 ms)': 30 / 16 };

interface Aged {
  readonly cost: number;
  readonly rewritten: string;
}

function age(
  versions: readonly Version[],
  seekMs: number,
  rewrite: RewriteName,
  cache?: CachePolicyFactory,
): Promise<Aged> {
  return inScratchFolder(async (work) => {
    const repository = join(work, 'repo');
    const options = { ...SCALED, seekMs, bytesPerSecond: 1000 * BYTES_PER_MS, rewrite, repairData: false };
    const engine = await BenchedVolume.create(repository, { ...options, delta: 'off' });
    const snapshots: Snapshot[] = [];
    for (const version of versions) snapshots.push(await engine.backUp(version));
    await engine.close();
    const rewrittenBytes = sumOf(snapshots, ({ record }) => record.rewrittenBytes);
    return {
      cost: diskCost(await readCost(repository, defined(snapshots.at(-1)), CACHE_BYTES, cache), seekMs * BYTES_PER_MS),
      rewritten: percent(rewrittenBytes / sumOf(snapshots, ({ record }) => record.root.body.logicalBytes)),
    };
  });
}

/** How fast the last of 100 backups is read, over the baseline of the paper on FGDEFRAG, on three kinds of store. */
export async function fgdefrag(): Promise<void> {
  const rows: Cell[][] = [];
  const versions = await recorded(changingTree(100));
  for (const [store, seekMs] of Object.entries(SEEK_MS)) {
    const baseline = await age(versions, seekMs, 'har-deferred', wholeContainerOpt);
    const others = [await age(versions, seekMs, 'fgdefrag'), await age(versions, seekMs, 'har')];
    rows.push([
      store,
      baseline.rewritten,
      ...others.flatMap(({ cost, rewritten }) => [baseline.cost / cost, rewritten]),
    ]);
  }
  printTable(
    'Speed over the baseline',
    ['', 'baseline: rewritten', '`fgdefrag`', 'rewritten', '`har`', 'rewritten'],
    rows,
  );
}
