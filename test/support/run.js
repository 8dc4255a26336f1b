import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { withTimeout } from '../../dist/util/async.js';
import { attemptHere } from './command-line.js';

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

function outputOf(command, { status, stdout, stderr }) {
  if (status !== 0) throw new Error(`${command.join(' ')}\nexit ${status}: ${stderr}${stdout}`);
  return stdout.trimEnd();
}

/** Resolves to stdout, and rejects unless the program exits 0. */
export async function run(program, args, options) {
  return outputOf([program, ...args], await attempt(program, args, options));
}

/** They start, become or wait for other processes. */
const NEED_A_PROCESS = ['mount', 'umount', 'run'];

export function attemptVarveIn(cwd, args) {
  if (NEED_A_PROCESS.includes(args[0])) return attempt(process.execPath, [CLI, ...args], { cwd });
  return withTimeout(attemptHere(args, cwd), TIMEOUT_MS);
}

export const varveIn = async (cwd, args) => outputOf(args, await attemptVarveIn(cwd, args));
export const attemptVarve = (...args) => attemptVarveIn(undefined, args);
export const varve = (...args) => varveIn(undefined, args);
export const varveJson = async (...args) => JSON.parse(await varve(...args, '--json'));

export async function waitFor(what, isTrue) {
  const deadline = Date.now() + 30_000;
  for (let pauseMs = 20; !(await isTrue()); pauseMs = Math.min(150, 1.5 * pauseMs)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(pauseMs);
  }
}
