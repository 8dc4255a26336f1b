import { join } from 'node:path';
import { defined } from '#varve/util/errors.js';
import { readAll } from './speed.js';
import { inScratchFolder, run, secondsFor } from './support/commands.js';
import { linuxSources } from './support/debian-data.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';

const ROUNDS = 2;

async function timeRepository(
  work: string,
  source: string,
  initFlags: readonly string[],
): Promise<Record<string, number>> {
  const times = { backup: 0, 'read through the mount': 0 };
  await varve('init', join(work, 'repo'), ...initFlags);
  await whileMounted(work, [], async (mnt) => {
    const live = join(mnt, 'data');
    times.backup = await secondsFor(() => run('cp', ['-r', source, live]).then(() => varve('commit', live)));
  });
  await whileMounted(work, [], async (mnt) => {
    times['read through the mount'] = await secondsFor(() => readAll(join(mnt, 'snapshots/data/latest')));
  });
  return times;
}

/** What `--encrypt` adds to the tasks of the speed benchmark. */
export async function encryption(): Promise<void> {
  process.env.VARVE_PASSWORD = 'benchmark';
  const rows: Cell[][] = [];
  for (const [shape, source] of Object.entries(await linuxSources())) {
    const best = [new Map<string, number>(), new Map<string, number>()] as const;
    for (let round = 0; round < ROUNDS; round++) {
      for (const [position, times] of best.entries()) {
        await readAll(source);
        const found = await inScratchFolder((work) =>
          timeRepository(work, source, position === 0 ? [] : ['--encrypt']),
        );
        for (const [task, seconds] of Object.entries(found))
          times.set(task, Math.min(seconds, times.get(task) ?? Infinity));
      }
    }
    for (const [task, plain] of best[0]) {
      const encrypted = defined(best[1].get(task));
      rows.push([`${shape}: ${task}`, plain, encrypted, (encrypted / plain).toFixed(2)]);
    }
  }
  printTable(`Seconds, best of ${ROUNDS}`, ['', 'plain', 'encrypted', 'encrypted / plain'], rows);
}
