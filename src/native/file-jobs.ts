import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { KIB, MIB } from '../util/bytes.js';
import type { Eventually } from '../util/async.js';
import { addonCalls } from './load.js';

type Job = (path: string, buffers: Buffer[], ...numbers: number[]) => Eventually<number>;

/** What file-jobs.c exports. */
type FileJobs = Record<'writeNewFile' | 'readFile' | 'syncFolder', Job>;

/** A longer range mostly means "to the end". It gets a small buffer first, and a second trip if that does not do. */
const MAX_LITERAL_RANGE_BYTES = 16 * MIB;
const FIRST_GUESS_BYTES = 4 * KIB;

/** In the words of Node's own calls. */
function fileError(errno: number, action: string, path: string): Error {
  const known = Object.entries(constants.errno).find(([, number]) => number === -errno)?.[0];
  const text = known === 'EDQUOT' ? 'disk quota exceeded' : 'system error';
  const [code, message] = getSystemErrorMap().get(errno) ?? [known ?? `error ${-errno}`, text];
  return Object.assign(new Error(`${code}: ${message}, ${action} '${path}'`), { code, errno, path });
}

async function run(job: keyof FileJobs, action: string, ...[path, ...rest]: Parameters<Job>): Promise<number> {
  if (path.includes('\0')) throw fileError(-constants.errno.EINVAL, action, path);
  const result = await addonCalls<FileJobs>()[job](Buffer.from(path).toString('latin1'), ...rest);
  if (result < 0) throw fileError(result, action, path);
  return result;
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
  await run('writeNewFile', 'write', path, [...parts], owner.uid, owner.gid, leavesCache ? 1 : 0);
}

/** A negative offset counts from the end, and the range may reach past it. All bytes are from one opening. */
export async function readFileRange(path: string, offset = 0, length = Number.MAX_SAFE_INTEGER): Promise<Buffer> {
  for (let capacity = length <= MAX_LITERAL_RANGE_BYTES ? length : FIRST_GUESS_BYTES; ;) {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    capacity = await run('readFile', 'read', path, [bytes], offset, length);
    if (capacity <= bytes.length) return bytes.subarray(0, capacity);
  }
}

export async function syncFolder(path: string): Promise<void> {
  await run('syncFolder', 'fsync', path, []);
}
