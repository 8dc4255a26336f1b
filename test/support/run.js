import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const IS_ROOT = process.getuid() === 0;

export const TIMEOUT_MS = 120_000;

/** Resolves to the exit status and the output, whatever the status is. */
export function attempt(program, args, options = {}) {
  const settings = { timeout: TIMEOUT_MS, killSignal: 'SIGKILL', maxBuffer: 2 ** 26, ...options };
  const env = { ...process.env, LC_ALL: 'C', ...options.env };
  return new Promise((resolve) => {
    execFile(program, args, { ...settings, env }, (error, stdout, stderr) => {
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
  });
}

/** Resolves to stdout, and rejects unless the program exits 0. */
export async function run(program, args, options) {
  const { status, stdout, stderr } = await attempt(program, args, options);
  if (status !== 0) throw new Error(`${program} ${args.join(' ')}\nexit ${status}: ${stderr}${stdout}`);
  return stdout.trimEnd();
}

export const attemptVarve = (...args) => attempt(process.execPath, [CLI, ...args]);
export const varve = (...args) => run(process.execPath, [CLI, ...args]);
export const varveJson = async (...args) => JSON.parse(await varve(...args, '--json'));

export async function waitFor(what, isTrue) {
  const deadline = Date.now() + 30_000;
  while (!(await isTrue())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(20);
  }
}
