import type { Eventually } from '../util/async.js';
import { addonCalls } from './load.js';

/** As `runner_t` in jobs.h. */
const RUNNERS = { caller: 0, node: 1, writing: 2, cpu: 3, niceCpu: 4 } as const;

/** Node's threads, or the addon's: those that wait for writes and syncs, and those that compute, nicely or not. */
export type JobThread = Exclude<keyof typeof RUNNERS, 'caller'>;

type JobName =
  'writeNewFile' | 'readFile' | 'syncFolder' | 'dropPages' | 'foldShards' | 'cutBatch' | 'findHooks' | 'stampChecksums';
export type Job = [name: JobName, path: string, buffers: readonly ArrayBufferView[], ...numbers: number[]];

/** What the addon exports through jobs.h. A negative result is an errno. */
type Jobs = Record<JobName, (runner: number, ...rest: unknown[]) => Eventually<number>>;

/** Nothing may change or free the buffers meanwhile. */
export async function runJob(thread: JobThread, ...[name, path, buffers, ...numbers]: Job): Promise<number> {
  return addonCalls<Jobs>()[name](RUNNERS[thread], path, [...buffers], ...numbers);
}

export function runJobNow(...[name, ...rest]: Job): number {
  return addonCalls<Jobs>()[name](RUNNERS.caller, ...rest) as number;
}
