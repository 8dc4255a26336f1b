import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { lruPolicy } from '#varve/read/cache-policy.js';
import type { Snapshot } from '#varve/snapshot/history.js';
import { defined } from '#varve/util/errors.js';
import { skipCyclicBases, takeAnyBase, withoutRewritingBases } from './support/baselines.js';
import { bytesUnder, inScratchFolder, resticIn } from './support/commands.js';
import {
  BenchedVolume,
  CACHE_BYTES,
  diskCost,
  readCost,
  SCALED,
  type Variant,
  type Version,
} from './support/engine.js';
import { printTable, type Cell } from './support/report.js';
import { growingDatabase, recorded, sdkFiles, sdkTars } from './support/workloads.js';

/** With `keepsBases`, the rewriting is that of the paper on HDS. */
type Mode = Variant & { readonly keepsBases?: boolean };

const MODES: Record<string, Mode> = {
  'no deltas': { delta: 'off' },
  'deltas, no rewriting': { alter: takeAnyBase, rewrite: 'none' },
  "with the paper's HAR": { alter: takeAnyBase, keepsBases: true },
  "with the paper's HAR and HDS": { alter: skipCyclicBases, keepsBases: true },
  'with `har`': { alter: takeAnyBase },
  "with `har` and varve's HDS (the default)": {},
};

async function resticBytes(work: string, versions: readonly Version[]): Promise<number> {
  const [restic, source] = [resticIn(work), join(work, 'source')];
  await restic(['init']);
  for (const [position, version] of versions.entries()) {
    const last = versions[position - 1];
    for (const path of last?.keys() ?? []) if (!version.has(path)) await rm(join(source, path));
    for (const [path, bytes] of version) {
      if (last?.get(path) === bytes) continue;
      await mkdir(dirname(join(source, path)), { recursive: true });
      await writeFile(join(source, path), bytes);
    }
    await restic(['backup', '.'], source);
  }
  return bytesUnder(join(work, 'restic'));
}

interface Measured {
  readonly bytes: number;
  readonly seconds: number;
  readonly costs: readonly number[];
}

async function measure(
  repository: string,
  versions: readonly Version[],
  { keepsBases, ...variant }: Mode,
): Promise<Measured> {
  if (keepsBases) return withoutRewritingBases(() => measure(repository, versions, variant));
  const engine = await BenchedVolume.create(repository, { ...SCALED, ...variant });
  const start = performance.now();
  let last: Snapshot | undefined;
  for (const version of versions) last = await engine.backUp(version);
  const seconds = (performance.now() - start) / 1000;
  await engine.close();
  const bytes = await bytesUnder(repository);
  const costs = [
    diskCost(await readCost(repository, defined(last), CACHE_BYTES)),
    diskCost(await readCost(repository, defined(last), CACHE_BYTES, lruPolicy)),
  ];
  return { bytes, seconds, costs };
}

/** Room, backup time and the cost of reading the last backup: without deltas, with them, and with HDS. */
export async function delta(): Promise<void> {
  const workloads = {
    'SDK releases as files': sdkFiles,
    'SDK releases as tars': sdkTars,
    'SQLite database': growingDatabase(100),
  };
  for (const [title, workload] of Object.entries(workloads)) {
    const versions = await recorded(workload);
    const theirs = await inScratchFolder((work) => resticBytes(work, versions));
    const rows: Cell[][] = [];
    let plainCost: number | undefined;
    for (const [name, mode] of Object.entries(MODES)) {
      const { bytes, seconds, costs } = await inScratchFolder((work) => measure(join(work, 'repo'), versions, mode));
      const overPlain = costs.map((cost) => (cost / (plainCost ??= cost)).toFixed(2));
      rows.push([name, bytes / 1e6, (bytes / theirs).toFixed(2), seconds, ...overPlain]);
    }
    const head = ['', 'MB', 'over restic', 'seconds for all backups', 'read cost, OPT', 'read cost, LRU'];
    printTable(`${title}, ${versions.length} backups. restic: ${(theirs / 1e6).toFixed(1)} MB`, head, rows);
  }
}
