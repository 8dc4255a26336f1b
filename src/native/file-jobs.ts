import { constants } from 'node:os';
import { KIB, MIB } from '../util/bytes.js';
import { errorAsOfNode } from './addon.js';
import { runJob, runJobNow, type Job } from './jobs.js';

/** A longer range mostly means "to the end". It gets a small buffer first, and a second trip if that does not do. */
const MAX_LITERAL_RANGE_BYTES = 16 * MIB;
const FIRST_GUESS_BYTES = 4 * KIB;

function fileError(errno: number, action: string, path: string): Error {
  return Object.assign(errorAsOfNode(errno, `${action} '${path}'`), { path });
}

function checkedPath(action: string, path: string): string {
  if (path.includes('\0')) throw fileError(-constants.errno.EINVAL, action, path);
  return path;
}

function checkedResult(action: string, path: string, result: number): number {
  if (result < 0) throw fileError(result, action, path);
  return result;
}

async function run(action: string, ...[job, path, ...rest]: Job): Promise<number> {
  return checkedResult(
    action,
    path,
    await runJob(job === 'readFile' ? 'node' : 'writing', job, checkedPath(action, path), ...rest),
  );
}

export interface NewFileOptions {
  readonly owner?: { readonly uid: number; readonly gid: number } | undefined;
  /** Its pages go once they are synced. The next file then gets the same ones, and nobody else's are evicted. */
  readonly leavesCache?: boolean;
}

/** Makes a file that only its owner can read, and syncs its bytes. Nothing may change or free them meanwhile. */
export async function writeNewFile(
  path: string,
  parts: readonly Buffer[],
  options: NewFileOptions = {},
): Promise<void> {
  const { owner = { uid: -1, gid: -1 }, leavesCache = false } = options;
  await run('write', 'writeNewFile', path, parts, owner.uid, owner.gid, leavesCache ? 1 : 0);
}

/** A negative offset counts from the end, and the range may reach past it. All bytes are from one opening. */
export async function readFileRange(path: string, offset = 0, length = Number.MAX_SAFE_INTEGER): Promise<Buffer> {
  for (let capacity = length <= MAX_LITERAL_RANGE_BYTES ? length : FIRST_GUESS_BYTES; ;) {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    capacity = await run('read', 'readFile', path, [bytes], offset, length);
    if (capacity <= bytes.length) return bytes.subarray(0, capacity);
  }
}

/** The same on this thread, for a range that fits into `into`. Returns its length, and reads nothing if that is more. */
export function readFileRangeNow(path: string, into: Buffer, offset = 0, length = Number.MAX_SAFE_INTEGER): number {
  return checkedResult('read', path, runJobNow('readFile', checkedPath('read', path), [into], offset, length));
}

export async function syncFolder(path: string): Promise<void> {
  await run('fsync', 'syncFolder', path, []);
}

/** Drops a file's pages before `end` if they are on the disk, and sends the others there. It is advice, and never fails. */
export async function dropFromPageCache(descriptor: number, end: number): Promise<void> {
  await runJob('writing', 'dropPages', '', [], descriptor, end);
}
