import { linuxSources } from './support/public-data.js';
import { printTable, type Cell } from './support/report.js';
import { bestOfRounds, ROUNDS, type Contender } from './support/rounds.js';
import { timeVarve } from './support/varve-times.js';

const TASKS = ['cp -r', 'read'] as const;

const timeEncrypted: Contender = (work, trial) => timeVarve(work, { ...trial, initFlags: ['--encrypt'] });

/** What `--encrypt` adds to the tasks of the speed benchmark. */
export async function encryption(): Promise<void> {
  process.env.VARVE_PASSWORD = 'benchmark';
  const rows: Cell[][] = [];
  for (const [shape, source] of Object.entries(await linuxSources())) {
    const { best } = await bestOfRounds({ source, tasks: TASKS }, [timeVarve, timeEncrypted]);
    for (const task of TASKS) {
      const [plain = NaN, encrypted = NaN] = best.map((times) => times[task]);
      rows.push([`${shape}: ${task}`, plain, encrypted, (encrypted / plain).toFixed(2)]);
    }
  }
  printTable(`Seconds, best of ${ROUNDS}`, ['', 'plain', 'encrypted', 'encrypted / plain'], rows);
}
