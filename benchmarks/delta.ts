import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Snapshot } from '#varve/snapshot/history.js';
import { defined } from '#varve/util/errors.js';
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
import { growingDatabase, headerFiles, headerTars, recorded } from './support/workloads.js';

const MODES: Record<string, Variant> = {
  'no delta': { delta: 'off' },
  delta: { takesAnyBase: true },
  'delta with HDS (the default)': { delta: 'hds' },
  'delta, no rewriting': { takesAnyBase: true, rewrite: 'none' },
  'delta with HDS, no rewriting': { delta: 'hds', rewrite: 'none' },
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

async function measure(
  repository: string,
  versions: readonly Version[],
  mode: Variant,
): Promise<[bytes: number, seconds: number, cost: number]> {
  const engine = await BenchedVolume.create(repository, { ...SCALED, ...mode });
  const start = performance.now();
  let last: Snapshot | undefined;
  for (const version of versions) last = await engine.backUp(version);
  const seconds = (performance.now() - start) / 1000;
  await engine.close();
  const bytes = await bytesUnder(repository);
  return [bytes, seconds, diskCost(await readCost(repository, defined(last), CACHE_BYTES))];
}

/** Room, backup time and the cost of reading the last backup: without deltas, with them, and with HDS. */
export async function delta(): Promise<void> {
  const workloads = {
    'Header releases as files': headerFiles,
    'Header releases as tars': headerTars,
    'SQLite database': growingDatabase(40),
  };
  for (const [title, workload] of Object.entries(workloads)) {
    const versions = await recorded(workload);
    const theirs = await inScratchFolder((work) => resticBytes(work, versions));
    const rows: Cell[][] = [];
    let plainCost: number | undefined;
    for (const [name, mode] of Object.entries(MODES)) {
      const [bytes, seconds, cost] = await inScratchFolder((work) => measure(join(work, 'repo'), versions, mode));
      rows.push([name, bytes / 1e6, (bytes / theirs).toFixed(2), seconds, (cost / (plainCost ??= cost)).toFixed(2)]);
    }
    const head = ['', 'MB', 'over restic', 'seconds for all backups', 'read cost over no delta'];
    printTable(`${title}, ${versions.length} backups. restic: ${(theirs / 1e6).toFixed(1)} MB`, head, rows);
  }
}
