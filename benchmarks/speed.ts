import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import {
  borgIn,
  inScratchFolder,
  resticEnvironment,
  resticIn,
  run,
  secondsFor,
  shell,
  waitFor,
} from './support/commands.js';
import { linuxSources } from './support/debian-data.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';

const TASKS = ['backup', 'unchanged again', 'list', 'read through the mount', 'restore'] as const;
const ROUNDS = 3;

export type Times = Partial<Record<(typeof TASKS)[number] | 'peakMib', number>>;

export function readAll(folder: string): Promise<unknown> {
  return shell('tar -cC "$1" . | wc -c', folder);
}

async function browse(folder: string): Promise<Times> {
  const list = await secondsFor(() => shell('find "$1"/ -ls | wc -l', folder));
  return { list, 'read through the mount': await secondsFor(() => readAll(folder)) };
}

export async function timeMount(work: string, source: string, flags: readonly string[] = []): Promise<Times> {
  const times: Times = {};
  const writing = await whileMounted(work, flags, async (mnt) => {
    const live = join(mnt, 'data');
    const backUp = (program: string, ...args: string[]): Promise<unknown> =>
      run(program, args).then(() => varve('commit', live));
    times.backup = await secondsFor(() => backUp('cp', '-r', source, live));
    // cp -r keeps no times, and rsync goes by them.
    await backUp('rsync', '-a', '--size-only', `${source}/`, live);
    times['unchanged again'] = await secondsFor(() => backUp('rsync', '-a', '--delete', `${source}/`, live));
  });
  const reading = await whileMounted(work, flags, async (mnt) =>
    Object.assign(times, await browse(join(mnt, 'snapshots/data/latest'))),
  );
  return { ...times, peakMib: Math.max(writing, reading) };
}

async function timeVarve(work: string, source: string): Promise<Times> {
  const times = await timeMount(work, source);
  const restore = await secondsFor(() => varve('restore', join(work, 'repo'), 'data/latest', join(work, 'out')));
  await run('diff', ['-r', '--no-dereference', source, join(work, 'out')]);
  return { ...times, restore };
}

async function timeRestic(work: string, source: string): Promise<Times> {
  const [restic, mnt] = [resticIn(work), join(work, 'mnt')];
  await restic(['init']);
  const backup = await secondsFor(() => restic(['backup', '.'], source));
  const again = await secondsFor(() => restic(['backup', '.'], source));
  const restore = await secondsFor(() => restic(['restore', 'latest', '--target', join(work, 'out')]));
  await mkdir(mnt);
  const ended = once(
    spawn('restic', ['mount', mnt], { env: { ...process.env, ...resticEnvironment(work) }, stdio: 'ignore' }),
    'close',
  );
  try {
    await waitFor(() => existsSync(join(mnt, 'snapshots/latest')));
    return { backup, 'unchanged again': again, restore, ...(await browse(join(mnt, 'snapshots/latest'))) };
  } finally {
    await run('fusermount3', ['-u', mnt]);
    await ended;
  }
}

async function timeBorg(work: string, source: string): Promise<Times> {
  const [mnt, out] = [join(work, 'mnt'), join(work, 'out')];
  const borg = (cwd: string, ...args: string[]): Promise<unknown> => borgIn(work)(args, cwd);
  await Promise.all([mkdir(mnt), mkdir(out), borg(work, 'init', '--encryption', 'none')]);
  const backup = await secondsFor(() => borg(source, 'create', '--compression', 'zstd,3', '::first', '.'));
  const again = await secondsFor(() => borg(source, 'create', '--compression', 'zstd,3', '::second', '.'));
  const restore = await secondsFor(() => borg(out, 'extract', '::first'));
  await borg(work, 'mount', '::first', mnt);
  try {
    return { backup, 'unchanged again': again, restore, ...(await browse(mnt)) };
  } finally {
    await run('fusermount3', ['-u', mnt]);
  }
}

/** varve beside restic and borg, with default settings and a warm source. */
export async function speed(): Promise<void> {
  const rows: Cell[][] = [];
  let peakMib = 0;
  for (const [shape, source] of Object.entries(await linuxSources())) {
    const contenders = [timeVarve, timeRestic, timeBorg].map((time) => ({ time, rounds: [] as Times[] }));
    for (let round = 0; round < ROUNDS; round++) {
      for (const { time, rounds } of contenders) {
        await readAll(source);
        const times = await inScratchFolder((work) => time(work, source));
        peakMib = Math.max(peakMib, times.peakMib ?? 0);
        rounds.push(times);
      }
    }
    for (const task of TASKS.filter((name) => shape === 'tree' || (name !== 'list' && name !== 'unchanged again'))) {
      const best = contenders.map(({ rounds }) => Math.min(...rounds.map((times) => times[task] ?? NaN)));
      const [ours = NaN, ...peers] = best;
      rows.push([`${shape}: ${task}`, ...best, (ours / Math.min(...peers)).toFixed(2)]);
    }
  }
  printTable(
    `Seconds, best of ${ROUNDS}. The daemon's peak memory: ${peakMib.toFixed(0)} MiB`,
    ['', 'varve', 'restic', 'borg', 'varve / faster peer'],
    rows,
  );
}
