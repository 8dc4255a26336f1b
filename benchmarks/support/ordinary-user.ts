import { chmod } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from './commands.js';
import type { Times, Trial } from './varve-times.js';

const PROJECT = fileURLToPath(new URL('../../..', import.meta.url));

// /dev/fuse, Node, this checkout and the data may all be closed to other users. A private mount namespace opens them.
const AS_NOBODY = `
  mkdir devices project source home
  touch node
  mount -t tmpfs -o dev tmpfs devices
  mknod -m 666 devices/fuse c 10 229
  mount --bind devices/fuse /dev/fuse
  mount --bind "$1" node
  mount --bind "$2" project
  mount --bind "$3" source
  chown 65534:65534 home
  cd home
  HOME=$PWD setpriv --reuid=65534 --regid=65534 --clear-groups ../node ../project/benchmarks/build/support/trial-main.js "$4"`;

/** `timeVarve`, with the daemon and all commands run by a user who has no privileges. */
export async function timeAsOrdinaryUser(work: string, trial: Trial, env: Record<string, string>): Promise<Times> {
  await chmod(work, 0o755);
  const args = [process.execPath, PROJECT, trial.source, JSON.stringify({ ...trial, source: join(work, 'source') })];
  return JSON.parse(
    await run('unshare', ['--mount', 'bash', '-euc', AS_NOBODY, 'bash', ...args], { cwd: work, env }),
  ) as Times;
}
