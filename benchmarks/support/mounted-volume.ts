import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run, waitFor } from './commands.js';

const CLI = fileURLToPath(import.meta.resolve('#varve/cli/main.js'));

export function varve(...args: string[]): Promise<string> {
  return run(process.execPath, [CLI, ...args]);
}

/** Mounts `work/repo` on `work/mnt` for the length of a task. Returns the daemon's peak memory in MiB. */
export async function whileMounted(
  work: string,
  flags: readonly string[],
  task: (mnt: string) => Promise<unknown>,
): Promise<number> {
  const mnt = join(work, 'mnt');
  const args = [CLI, 'mount', join(work, 'repo'), mnt, '--create', '--foreground', '--no-auto-commit', ...flags];
  const daemon = spawn(process.execPath, args, { stdio: 'inherit' });
  const ended = once(daemon, 'close');
  try {
    await waitFor(() => existsSync(join(mnt, 'snapshots')));
    await task(mnt);
    return Number(/VmHWM:\s*(\d+)/.exec(await readFile(`/proc/${daemon.pid}/status`, 'utf8'))?.[1]) / 1024;
  } finally {
    daemon.kill();
    await ended;
  }
}
