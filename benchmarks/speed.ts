import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import {
  borgIn,
  inScratchFolder,
  resticEnvironment,
  resticIn,
  run,
  secondsFor,
  waitFor,
  whileBusy,
} from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { timeAsOrdinaryUser } from './support/ordinary-user.js';
import { writePhotos } from './support/photos.js';
import { printTable, type Cell } from './support/report.js';
import { bestOfRounds, ROUNDS } from './support/rounds.js';
import { browse, timeVarve, type Times, type Trial } from './support/varve-times.js';

/** A peer has one way to back up, which stands against both of varve's. */
async function timePeer(
  { tasks }: Trial,
  steps: { backUp: (name: string) => Promise<unknown>; restore: () => Promise<unknown>; browse: () => Promise<Times> },
): Promise<Times> {
  const first = await secondsFor(() => steps.backUp('first'));
  const times: Times = { 'cp -r': first, 'rsync -a': first };
  if (tasks.includes('rsync -a')) times['rsync -a, unchanged'] = await secondsFor(() => steps.backUp('second'));
  if (tasks.includes('restore')) times.restore = await secondsFor(steps.restore);
  return tasks.includes('read') ? { ...times, ...(await steps.browse()) } : times;
}

async function timeRestic(work: string, trial: Trial): Promise<Times> {
  const [restic, mnt] = [resticIn(work), join(work, 'mnt')];
  await Promise.all([mkdir(mnt), restic(['init'])]);
  return timePeer(trial, {
    backUp: () => restic(['backup', '.'], trial.source),
    restore: () => restic(['restore', 'latest', '--target', join(work, 'out')]),
    async browse() {
      const env = { ...process.env, ...resticEnvironment(work) };
      const ended = once(spawn('restic', ['mount', mnt], { env, stdio: 'ignore' }), 'close');
      try {
        await waitFor(() => existsSync(join(mnt, 'snapshots/latest')));
        return await browse(join(mnt, 'snapshots/latest'));
      } finally {
        await run('fusermount3', ['-u', mnt]);
        await ended;
      }
    },
  });
}

async function timeBorg(work: string, trial: Trial): Promise<Times> {
  const [mnt, out] = [join(work, 'mnt'), join(work, 'out')];
  const borg = (cwd: string, ...args: string[]): Promise<unknown> => borgIn(work)(args, cwd);
  await Promise.all([mkdir(mnt), mkdir(out), borg(work, 'init', '--encryption', 'none')]);
  return timePeer(trial, {
    backUp: (name) => borg(trial.source, 'create', '--compression', 'zstd,3', `::${name}`, '.'),
    restore: () => borg(out, 'extract', '::first'),
    async browse() {
      await borg(work, 'mount', '::first', mnt);
      return browse(mnt).finally(() => run('fusermount3', ['-u', mnt]));
    },
  });
}

function timeEncryptedAsUser(work: string, trial: Trial): Promise<Times> {
  return timeAsOrdinaryUser(work, { ...trial, initFlags: ['--encrypt'] }, { VARVE_PASSWORD: 'benchmark' });
}

/** A row for each task. It adds the daemons' peak memory to `peaks`. */
async function compare(shape: string, trial: Trial, peaks: number[]): Promise<Cell[][]> {
  const { best, peakMib } = await bestOfRounds(trial, [timeVarve, timeEncryptedAsUser, timeRestic, timeBorg]);
  peaks.push(peakMib);
  return trial.tasks.map((task) => {
    const seconds = best.map((times) => times[task] ?? NaN);
    const [root = NaN, user = NaN, restic = NaN, borg = NaN] = seconds;
    return [`${shape}: ${task}`, ...seconds, (root / Math.min(restic, borg)).toFixed(2), (user / restic).toFixed(2)];
  });
}

/** varve's mount beside restic and borg, with default settings and a warm source. */
export async function speed(): Promise<void> {
  const [{ tree, file }, peaks] = [await linuxSources(), [] as number[]];
  const rows = [
    ...(await compare(
      'tree',
      { source: tree, tasks: ['cp -r', 'rsync -a', 'rsync -a, unchanged', 'list', 'read', 'restore'] },
      peaks,
    )),
    ...(await compare('file', { source: file, tasks: ['cp -r', 'read', 'restore'] }, peaks)),
    ...(await inScratchFolder(async (source) => {
      await Promise.all([writePhotos(source), chmod(source, 0o755)]);
      return compare('photos', { source, tasks: ['cp -r', 'restore'] }, peaks);
    })),
    ...(await whileBusy(() => compare('file, busy machine', { source: file, tasks: ['cp -r'] }, peaks))),
  ];
  printTable(
    `Seconds, best of ${ROUNDS}. The daemon's peak memory: ${Math.max(...peaks).toFixed(0)} MiB`,
    ['', 'varve', 'encrypted, as a user', 'restic', 'borg', 'varve / faster peer', 'encrypted, as a user / restic'],
    rows,
  );
}
