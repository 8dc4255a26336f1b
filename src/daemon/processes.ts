import { readFileSync } from 'node:fs';
import { errorCode } from '../support/errors.js';

/** Not `stat`: reading that waits for a process in exec, which may itself be waiting for this daemon. */
function readStatus(pid: number): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/status`, 'latin1');
  } catch {
    return undefined;
  }
}

/** The process that a thread belongs to. */
export function processOf(thread: number): number {
  return Number(/^Tgid:\s*(\d+)/m.exec(readStatus(thread) ?? '')?.[1] ?? thread);
}

/** A zombie has ended, although its parent has not heard yet. */
export function isRunning(pid: number): boolean {
  const status = readStatus(pid);
  if (status !== undefined) return !(/^State:\s*[ZX]/m.test(status) && /^Threads:\s*[01]$/m.test(status));
  try {
    return process.kill(pid, 0);
  } catch (error) {
    // /proc may hide the processes of other users.
    return errorCode(error) === 'EPERM';
  }
}
