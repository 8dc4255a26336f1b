import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Snapshot } from '#varve/snapshot/catalog.js';
import { KIB, MIB } from '#varve/support/bytes.js';
import { defined } from '#varve/support/errors.js';
import { bytesUnder, inScratchFolder, resticIn } from './support/commands.js';
import { diskCost, Engine, readCost, type Version } from './support/engine.js';
import { printTable, type Cell } from './support/report.js';
import { growingDatabase, headerFiles, headerTars, recorded } from './support/workloads.js';

// A sixteenth of the defaults, as in the aging benchmark.
const SCALED = { containerBytes: 256 * KIB, seekMs: 0.5 };
const SEEK_BYTES = 75_000;
const CACHE_BYTES = 8 * MIB;
const MODES = { off: 'no delta', any: 'delta', hds: 'delta with HDS' } as const;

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
  mode: keyof typeof MODES,
): Promise<[bytes: number, seconds: number, cost: number]> {
  const engine = await Engine.create(repository, { ...SCALED, delta: mode });
  const start = performance.now();
  let last: Snapshot | undefined;
  for (const version of versions) last = await engine.backUp(version);
  const seconds = (performance.now() - start) / 1000;
  await engine.close();
  const bytes = await bytesUnder(repository);
  return [bytes, seconds, diskCost(await readCost(repository, defined(last), CACHE_BYTES), SEEK_BYTES)];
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
    for (const [mode, name] of Object.entries(MODES)) {
      const [bytes, seconds, cost] = await inScratchFolder((work) =>
        measure(join(work, 'repo'), versions, mode as keyof typeof MODES),
      );
      rows.push([name, bytes / 1e6, (bytes / theirs).toFixed(2), seconds, (cost / (plainCost ??= cost)).toFixed(2)]);
    }
    const head = ['', 'MB', 'over restic', 'seconds for all backups', 'read cost over no delta'];
    printTable(`${title}, ${versions.length} backups. restic: ${(theirs / 1e6).toFixed(1)} MB`, head, rows);
  }
}
