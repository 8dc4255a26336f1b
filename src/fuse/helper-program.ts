import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { errorCode, UserError } from '../util/errors.js';

const PACKAGES = { umount: 'mount', fusermount3: 'fuse3', stat: 'coreutils' };

/** Runs a mount helper, without a shell. Returns undefined if it succeeds, and otherwise what it said, on one line. */
export async function runHelper(
  program: keyof typeof PACKAGES,
  args: readonly string[],
  options: SpawnOptions = {},
): Promise<string | undefined> {
  const env = {
    ...process.env,
    PATH: `${process.env.PATH ?? '/usr/local/bin'}:/usr/bin:/bin`,
    LC_ALL: 'C',
    ...options.env,
  };
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'], ...options, env });
  let said = '';
  child.stderr?.on('data', (text: Buffer) => (said += text.toString()));
  try {
    const [status] = (await once(child, 'close')) as [number | null];
    return status === 0 ? undefined : said.replace(/\s+/g, ' ').trim() || `${program} failed`;
  } catch (error) {
    // It may be past killing, and must not keep this process alive.
    child.unref();
    child.stderr?.destroy();
    if (errorCode(error) !== 'ENOENT') throw error;
    throw new UserError('FAILED', `${program} is not installed`, `install the ${PACKAGES[program]} package`);
  }
}
