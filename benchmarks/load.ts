import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openRepository } from '#varve/api/open.js';
import { ignore } from '#varve/util/async.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { varve, whileMounted, type Served } from './support/mounted-volume.js';
import { FILES_PER_FOLDER, writeFiles } from './support/small-files.js';
import { Chance } from './support/workloads.js';

const IDLE_STEPS = 8;
const IDLE_STEP_SECONDS = 20;

/** Lists a folder of a snapshot, as `ls -l` would, every 20 ms while `work` runs. Returns the times in order. */
async function listingTimes(folders: readonly string[], work: Promise<unknown>): Promise<number[]> {
  let isDone = false;
  const working = work.finally(() => (isDone = true));
  working.catch(ignore);
  const times: number[] = [];
  for (const chance = new Chance('folders'); !isDone; await sleep(20)) {
    const folder = defined(folders[chance.below(folders.length)]);
    const start = performance.now();
    for (const name of readdirSync(folder)) statSync(join(folder, name));
    times.push(performance.now() - start);
  }
  await working;
  return times.sort((first, second) => first - second);
}

async function underLoad(mnt: string, daemon: Served): Promise<void> {
  const { tree, file } = await linuxSources();
  writeFiles(join(mnt, 'small'), 100 * FILES_PER_FOLDER);
  const { snapshot } = await (await openRepository(mnt)).commit('small');
  const first = join(mnt, 'snapshots/small', snapshot);
  const copy = (source: string, name: string): Promise<unknown> =>
    run('cp', ['-r', source, join(mnt, name)]).then(() => varve('commit', join(mnt, name)));
  const sources = { a: join(tree, 'arch'), b: join(tree, 'drivers/net'), c: join(tree, 'include'), d: file };
  const folders = Array.from({ length: 100 }, (_, group) => join(first, '0', String(group)));
  const times = await listingTimes(
    folders,
    Promise.all(Object.entries(sources).map(([name, source]) => copy(source, name))),
  );
  const percentile = (share: number): string => defined(times[Math.floor(share * times.length)]).toFixed(0);
  console.log(`\nListing 100 files beside four writers, ${times.length} times:`);
  console.log(`median ${percentile(0.5)} ms, 99th percentile ${percentile(0.99)} ms`);

  const compare = (source: string, name: string): Promise<unknown> =>
    run('diff', ['-r', '--no-dereference', source, join(mnt, 'snapshots', name, 'latest/')]);
  const others = { e: join(tree, 'fs'), f: join(tree, 'sound'), g: join(tree, 'tools'), h: join(tree, 'net') };
  await Promise.all([
    ...Object.entries(others).map(([name, source]) => copy(source, name)),
    compare(sources.b, 'b'),
    compare(sources.d, 'd'),
  ]);
  for (const [name, source] of Object.entries(others)) await compare(source, name);
  console.log('Four writers and two readers at once: all exact');

  // At first the summaries are made, and V8 shrinks its heaps.
  const used: string[] = [];
  for (let step = 0; step < IDLE_STEPS; step++) {
    const before = await daemon.cpuSeconds();
    await sleep(1000 * IDLE_STEP_SECONDS);
    used.push(((await daemon.cpuSeconds()) - before).toFixed(2));
  }
  console.log(`Idle, seconds of CPU in each ${IDLE_STEP_SECONDS} s: ${used.join(', ')}`);
}

/** Many users at once, and none. */
export async function load(): Promise<void> {
  await inScratchFolder((work) => whileMounted(work, [], underLoad));
}
