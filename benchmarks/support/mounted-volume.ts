import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run, waitFor } from './commands.js';

export const CLI = fileURLToPath(import.meta.resolve('#varve/cli/main.js'));

export function varve(...args: string[]): Promise<string> {
  return run(process.execPath, [CLI, ...args]);
}

export async function varveJson<Report>(...args: string[]): Promise<Report> {
  return JSON.parse(await varve(...args, '--json')) as Report;
}

/** The daemon of a mounted volume. */
export interface Served {
  readonly mountSeconds: number;
  cpuSeconds(): Promise<number>;
}

/** Mounts `work/repo` on `work/mnt` for the length of a task. Returns the daemon's peak memory in MiB. */
export async function whileMounted(
  work: string,
  flags: readonly string[],
  task: (mnt: string, daemon: Served) => Promise<unknown>,
): Promise<number> {
  const mnt = join(work, 'mnt');
  // One that varve makes for root is immutable, and would outlast the clean-up.
  await mkdir(mnt, { recursive: true });
  const args = [CLI, 'mount', join(work, 'repo'), mnt, '--create', '--foreground', '--no-auto-commit', ...flags];
  const start = performance.now();
  const daemon = spawn(process.execPath, args, { stdio: 'inherit' });
  const ended = once(daemon, 'close');
  const cpuSeconds = async (): Promise<number> => {
    const [userTicks, systemTicks] = (await readFile(`/proc/${daemon.pid}/stat`, 'utf8')).split(' ').slice(13);
    return (Number(userTicks) + Number(systemTicks)) / 100;
  };
  try {
    await waitFor(() => existsSync(join(mnt, 'snapshots')));
    await task(mnt, { mountSeconds: (performance.now() - start) / 1000, cpuSeconds });
    return Number(/VmHWM:\s*(\d+)/.exec(await readFile(`/proc/${daemon.pid}/status`, 'utf8'))?.[1]) / 1024;
  } finally {
    daemon.kill();
    await ended;
  }
}
