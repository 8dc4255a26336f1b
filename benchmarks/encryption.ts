import { inScratchFolder } from './support/commands.js';
import { linuxSources } from './support/debian-data.js';
import { printTable, type Cell } from './support/report.js';
import { readAll, timeVarve, type Times } from './support/varve-times.js';

const ROUNDS = 2;
const TASKS = ['cp -r', 'read'] as const;

/** What `--encrypt` adds to the tasks of the speed benchmark. */
export async function encryption(): Promise<void> {
  process.env.VARVE_PASSWORD = 'benchmark';
  const rows: Cell[][] = [];
  for (const [shape, source] of Object.entries(await linuxSources())) {
    const variants = [[], ['--encrypt']].map((initFlags) => ({ initFlags, rounds: [] as Times[] }));
    for (let round = 0; round < ROUNDS; round++) {
      for (const { initFlags, rounds } of variants) {
        await readAll(source);
        rounds.push(await inScratchFolder((work) => timeVarve(work, { source, tasks: TASKS, initFlags })));
      }
    }
    for (const task of TASKS) {
      const [plain = NaN, encrypted = NaN] = variants.map(({ rounds }) =>
        Math.min(...rounds.map((times) => times[task] ?? NaN)),
      );
      rows.push([`${shape}: ${task}`, plain, encrypted, (encrypted / plain).toFixed(2)]);
    }
  }
  printTable(`Seconds, best of ${ROUNDS}`, ['', 'plain', 'encrypted', 'encrypted / plain'], rows);
}
