import { join } from 'node:path';

import { inScratchFolder } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { printTable, type Cell } from './support/report.js';
import { readAll, timeVarve, type Task, type Times } from './support/varve-times.js';

/** The two drivers over the same engine. */
export async function drivers(): Promise<void> {
  const { tree, file } = await linuxSources();
  const rows: Cell[][] = [];
  for (const [shape, source] of Object.entries({ 'arch/': join(tree, 'arch'), file })) {
    await readAll(source);
    const tasks: Task[] = shape === 'file' ? ['cp -r', 'read'] : ['cp -r', 'list', 'read'];
    const timeWith = (driver: string): Promise<Times> =>
      inScratchFolder((work) => timeVarve(work, { source, tasks, mountFlags: ['--driver', driver] }));
    const [kernel, other] = [await timeWith('kernel'), await timeWith('fuse-native')];
    for (const task of tasks) {
      const [ours = NaN, theirs = NaN] = [kernel[task], other[task]];
      rows.push([`${shape}: ${task}`, ours, theirs, (theirs / ours).toFixed(1)]);
    }
  }
  printTable('Seconds', ['', 'kernel', 'fuse-native', 'fuse-native / kernel'], rows);
}
