import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { constants } from 'node:os';
import { errorCode } from '../util/errors.js';

/** In `stat`, counted from the field after the name. */
const STAT_FIELD = { startTime: 19, exitStatus: 49 };

/** Those that ask a program to end. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface ProcessFacts {
  readonly pid: number;
  readonly parent: number;
  /** The first 15 bytes of its program's name. Empty if /proc hides it. */
  readonly program: string;
}

function readProcFile(pid: number, name: string): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return undefined;
  }
}

/** Never for a writer that is running: the read waits for one in exec, which may itself be waiting for the daemon. */
function statField(pid: number, field: keyof typeof STAT_FIELD): string | undefined {
  const stat = readProcFile(pid, 'stat');
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ')[STAT_FIELD[field]];
}

function isZombie(status: string): boolean {
  return /^State:\s*[ZX]/m.test(status) && /^Threads:\s*[01]$/m.test(status);
}

/** The process that a thread belongs to. */
export function processOf(thread: number): ProcessFacts {
  const status = readProcFile(thread, 'status') ?? '';
  const field = (name: string): string | undefined => new RegExp(`^${name}:\\t(.*)`, 'm').exec(status)?.[1];
  const pid = Number(field('Tgid') ?? thread);
  return pid === thread ? { pid, parent: Number(field('PPid') ?? 0), program: field('Name') ?? '' } : processOf(pid);
}

/** Its parent, its parent's parent, and so on. */
export function* ancestorsOf({ parent }: ProcessFacts): Generator<ProcessFacts> {
  for (let pid = parent; pid > 0;) {
    const ancestor = processOf(pid);
    yield ancestor;
    pid = ancestor.parent;
  }
}

/** Unlike the pid alone, this is not used again for another process. */
export function lastingIdOf(pid: number): string {
  return `${pid}-${statField(pid, 'startTime') ?? 0}`;
}

/** A zombie has ended, although its parent has not heard yet. */
export function isRunning(pid: number): boolean {
  const status = readProcFile(pid, 'status');
  if (status !== undefined) return !isZombie(status);
  try {
    return process.kill(pid, 0);
  } catch (error) {
    // /proc may hide the processes of other users.
    return errorCode(error) === 'EPERM';
  }
}

/** Whether a process has been killed or its main thread has ended, even if other threads cannot follow. */
export function isDying(pid: number): boolean {
  const status = readProcFile(pid, 'status') ?? '';
  return /^State:\s*[ZX]/m.test(status) || hasPendingKill(status);
}

function hasPendingKill(status: string): boolean {
  const pending = /^ShdPnd:\s*\w*(\w{4})$/m.exec(status)?.[1] ?? '0';
  return (Number.parseInt(pending, 16) & (1 << (constants.signals.SIGKILL - 1))) !== 0;
}

/** Whether a thread is on its way out. It gives up its memory before it closes its files. */
export function isExiting(thread: number): boolean {
  return readProcFile(thread, 'statm')?.startsWith('0 ') ?? false;
}

/** The status, as waitpid(2) gives it, of a thread that is exiting or of a zombie. */
export function statusInProc(thread: number): number | undefined {
  const status = Number(statField(thread, 'exitStatus'));
  if (status !== 0) return Number.isInteger(status) ? status : undefined;
  // Zero is also what a reader gets who may not know.
  const ids = /^Uid:\t(.*)\nGid:\t(.*)/m.exec(readProcFile(thread, 'status') ?? '');
  const areAll = (list = '', own?: number): boolean => list.split('\t').every((id) => id === String(own));
  return areAll(ids?.[1], process.getuid?.()) && areAll(ids?.[2], process.getgid?.()) ? 0 : undefined;
}

/** Off the main thread, because these reads wait for a process that may itself be waiting for the daemon. */
async function readList(pid: number, name: string): Promise<string[]> {
  return (await readFile(`/proc/${pid}/${name}`, 'utf8').catch(() => '')).split('\0').slice(0, -1);
}

/** Empty if it cannot be read. */
export function commandLineOf(pid: number): Promise<string[]> {
  return readList(pid, 'cmdline');
}

/** As the process got it at its start. */
export async function variableOf(pid: number, name: string): Promise<string | undefined> {
  return (await readList(pid, 'environ')).find((entry) => entry.startsWith(`${name}=`))?.slice(name.length + 1);
}
