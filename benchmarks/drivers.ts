import { join } from 'node:path';
import { readAll, timeMount, type Times } from './speed.js';
import { inScratchFolder } from './support/commands.js';
import { linuxSources } from './support/debian-data.js';
import { printTable, type Cell } from './support/report.js';

/** The two drivers over the same engine. */
export async function drivers(): Promise<void> {
  const { tree, file } = await linuxSources();
  const rows: Cell[][] = [];
  for (const [shape, source] of Object.entries({ 'arch/': join(tree, 'arch'), file })) {
    await readAll(source);
    const timeWith = (driver: string): Promise<Times> =>
      inScratchFolder((work) => timeMount(work, source, ['--driver', driver]));
    const [kernel, other] = [await timeWith('kernel'), await timeWith('fuse-native')];
    for (const task of shape === 'file'
      ? (['backup', 'read through the mount'] as const)
      : (['backup', 'list', 'read through the mount'] as const)) {
      const [ours = NaN, theirs = NaN] = [kernel[task], other[task]];
      rows.push([`${shape}: ${task}`, ours, theirs, (theirs / ours).toFixed(1)]);
    }
  }
  printTable('Seconds', ['', 'kernel', 'fuse-native', 'fuse-native / kernel'], rows);
}
