import { execFile, spawn } from 'node:child_process';
import { mkdtemp, readdir, stat } from 'node:fs/promises';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const TIMEOUT_MS = 20 * 60_000;

export interface RunOptions {
  readonly cwd?: string;
  readonly env?: Readonly<Record<string, string>>;
}

export async function run(program: string, args: readonly string[], { cwd, env }: RunOptions = {}): Promise<string> {
  const options = { cwd, env: { ...process.env, ...env }, timeout: TIMEOUT_MS, maxBuffer: 2 ** 28 };
  return (await promisify(execFile)(program, args, options)).stdout;
}

/** The script gets paths as `$1`, `$2` and so on. */
export function shell(script: string, ...args: string[]): Promise<string> {
  return run('bash', ['-euo', 'pipefail', '-c', script, 'bash', ...args]);
}

/** Wall time. Earlier writes are flushed first, so that nobody pays for another's. */
export async function secondsFor(task: () => Promise<unknown>): Promise<number> {
  await run('sync', []);
  const start = performance.now();
  await task();
  return (performance.now() - start) / 1000;
}

/** Beside a shell loop for each core. */
export async function whileBusy<T>(task: () => Promise<T>): Promise<T> {
  const others = Array.from({ length: availableParallelism() }, () => spawn('sh', ['-c', 'while :; do :; done']));
  return task().finally(() => others.forEach((other) => other.kill()));
}

export async function waitFor(isTrue: () => boolean | Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + 120_000; !(await isTrue()); await sleep(20)) {
    if (Date.now() > deadline) throw new Error('gave up waiting');
  }
}

export async function inScratchFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'varve-bench-'));
  try {
    return await use(folder);
  } finally {
    await run('rm', ['-rf', '--one-file-system', folder]);
  }
}

export async function bytesUnder(folder: string): Promise<number> {
  let bytes = 0;
  for (const entry of await readdir(folder, { recursive: true, withFileTypes: true })) {
    if (entry.isFile()) bytes += (await stat(join(entry.parentPath, entry.name))).size;
  }
  return bytes;
}

export function resticIn(work: string): (args: readonly string[], cwd?: string) => Promise<string> {
  return (args, cwd) => run('restic', args, { cwd, env: resticEnvironment(work) });
}

export function borgIn(work: string): (args: readonly string[], cwd?: string) => Promise<string> {
  return (args, cwd) => run('borg', args, { cwd, env: { BORG_REPO: join(work, 'borg'), BORG_BASE_DIR: work } });
}

export function resticEnvironment(work: string): Record<string, string> {
  return {
    RESTIC_REPOSITORY: join(work, 'restic'),
    RESTIC_CACHE_DIR: join(work, 'cache'),
    RESTIC_PASSWORD: 'benchmark',
  };
}
