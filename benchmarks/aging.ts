import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { REWRITE_NAMES, type RewriteName } from '#varve/config/rewrite-names.js';
import { totalBytes } from '#varve/container/container.js';
import { Usage } from '#varve/container/usage.js';
import { lruPolicy } from '#varve/read/cache-policy.js';
import type { Snapshot } from '#varve/snapshot/history.js';
import { ReferenceWalk } from '#varve/snapshot/reference-walk.js';
import { defined } from '#varve/util/errors.js';
import { lineChart, type Panel } from './support/chart.js';
import { inScratchFolder } from './support/commands.js';
import {
  CACHE_BYTES,
  diskCost,
  BenchedVolume,
  readCost,
  SCALED,
  type ReadCost,
  type Version,
} from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { changingTree, diskImage, recorded, sdkFiles } from './support/workloads.js';

const CHART_POINTS = 5;
const CHART = new URL('../../docs/aging.svg', import.meta.url);

/** MiB restored for each read of the store, in the papers' scale, where a whole container of unique data gives 4. */
function speedFactor({ logicalBytes, storeReads }: ReadCost): number {
  return (4 * logicalBytes) / SCALED.containerBytes / storeReads;
}

async function utilisationOf({ parts }: BenchedVolume, { record }: Snapshot): Promise<number> {
  const usage = new Usage();
  await new ReferenceWalk(parts.trees).all([record.root.body], (run) => usage.addRun(run));
  let [used, held] = [0, 0];
  for (const [container, { bytes }] of usage.containers) {
    used += bytes;
    held += totalBytes(defined(await parts.layouts.load(container)), 'rawBytes');
  }
  return used / held;
}

async function age(
  repository: string,
  versions: readonly Version[],
  rewrite: RewriteName,
): Promise<{ row: Cell[]; line: [number, number][] }> {
  // Without deltas, as in the papers.
  const engine = await BenchedVolume.create(repository, { ...SCALED, rewrite, delta: 'off', repairData: false });
  const snapshots: Snapshot[] = [];
  for (const version of versions) snapshots.push(await engine.backUp(version));
  const last = defined(snapshots.at(-1));
  const utilisation = await utilisationOf(engine, last);
  await engine.close();

  const costs: [number, ReadCost][] = [];
  for (let point = 0; point <= CHART_POINTS; point++) {
    const number = Math.max(1, Math.round((point * versions.length) / CHART_POINTS));
    costs.push([number, await readCost(repository, defined(snapshots[number - 1]), CACHE_BYTES)]);
  }
  const [opt, lru] = [defined(costs.at(-1))[1], await readCost(repository, last, CACHE_BYTES, lruPolicy)];
  const sum = (of: (snapshot: Snapshot) => number): number =>
    snapshots.reduce((total, snapshot) => total + of(snapshot), 0);
  const logical = sum(({ record }) => record.root.body.logicalBytes);
  const rewritten = sum(({ record }) => record.rewrittenBytes);
  const costPerByte = (cost: ReadCost): number => diskCost(cost) / cost.logicalBytes;
  const overFirst = (cost: ReadCost): number => costPerByte(cost) / costPerByte(defined(costs[0])[1]);
  const dedupRatio = logical / (rewritten + sum(({ record }) => record.newBytes));
  return {
    row: [
      `\`${rewrite}\``,
      speedFactor(lru),
      speedFactor(opt),
      overFirst(lru),
      overFirst(opt),
      percent(utilisation),
      percent(rewritten / logical),
      dedupRatio,
    ],
    line: costs.map(([number, cost]) => [number, overFirst(cost)]),
  };
}

/** Each rewrite policy, and LRU against OPT, on the last of many backups. It also draws the chart in the docs. */
export async function aging(): Promise<void> {
  const workloads = {
    'Changing tree': changingTree(100),
    'Disk image': diskImage(100),
    'SDK releases': sdkFiles,
  };
  const head = [
    '',
    'speed factor, LRU',
    'speed factor, OPT',
    'cost, LRU',
    'cost, OPT',
    'utilisation',
    'rewritten',
    'dedup ratio',
  ];
  const panels: Panel[] = [];
  for (const [title, workload] of Object.entries(workloads)) {
    const versions = await recorded(workload);
    const lines = new Map<string, [number, number][]>();
    const rows: Cell[][] = [];
    for (const policy of REWRITE_NAMES) {
      const { row, line } = await inScratchFolder((work) => age(join(work, 'repo'), versions, policy));
      rows.push(row);
      lines.set(policy, line);
    }
    printTable(`${title}, backup ${versions.length}`, head, rows);
    panels.push({ title, lines });
  }
  await writeFile(CHART, lineChart('read cost over the first backup', panels));
}
