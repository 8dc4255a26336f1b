import { join } from 'node:path';
import { run, secondsFor, shell } from './commands.js';
import { varve, whileMounted } from './mounted-volume.js';

export type Task = 'cp -r' | 'rsync -a' | 'rsync -a, unchanged' | 'list' | 'read' | 'restore';
export type Times = Partial<Record<Task | 'peakMib', number>>;

export interface Trial {
  readonly source: string;
  readonly tasks: readonly Task[];
  /** For `varve init`. */
  readonly initFlags?: readonly string[];
  readonly mountFlags?: readonly string[];
}

export function readAll(folder: string): Promise<unknown> {
  return shell('tar -cC "$1" . | wc -c', folder);
}

export async function browse(folder: string): Promise<Times> {
  const list = await secondsFor(() => shell('find "$1"/ -ls | wc -l', folder));
  return { list, read: await secondsFor(() => readAll(folder)) };
}

/** Into a new repository: each command and its commit. Returns the daemon's peak memory. */
async function timeBackups(
  work: string,
  trial: Trial,
  times: Times,
  commands: [Task, string, ...string[]][],
): Promise<number> {
  await varve('init', join(work, 'repo'), ...(trial.initFlags ?? []));
  return whileMounted(work, trial.mountFlags ?? [], async (mnt) => {
    const live = join(mnt, 'data');
    for (const [task, program, ...flags] of commands)
      times[task] = await secondsFor(() =>
        run(program, [...flags, `${trial.source}/`, live]).then(() => varve('commit', live)),
      );
  });
}

export async function timeVarve(work: string, trial: Trial): Promise<Times> {
  const [{ source, tasks, mountFlags = [] }, times] = [trial, {} as Times];
  const peaks = [await timeBackups(work, trial, times, [['cp -r', 'cp', '-r']])];
  if (tasks.includes('read')) {
    const read = async (mnt: string): Promise<unknown> =>
      Object.assign(times, await browse(join(mnt, 'snapshots/data/latest')));
    peaks.push(await whileMounted(work, mountFlags, read));
  }
  if (tasks.includes('restore')) {
    times.restore = await secondsFor(() => varve('restore', join(work, 'repo'), 'data/latest', join(work, 'out')));
    await run('diff', ['-r', '--no-dereference', source, join(work, 'out')]);
  }
  if (tasks.includes('rsync -a')) {
    await run('rm', ['-r', join(work, 'repo')]);
    const rsync = ['rsync', '-a', '--delete'] as const;
    peaks.push(
      await timeBackups(work, trial, times, [
        ['rsync -a', ...rsync],
        ['rsync -a, unchanged', ...rsync],
      ]),
    );
  }
  return { ...times, peakMib: Math.max(...peaks) };
}
