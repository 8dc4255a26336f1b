import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLI } from '../support/run.js';

/** Resolves to the address that `varve ui` prints. */
export async function startUi(t, target) {
  const child = spawn(process.execPath, [CLI, 'ui', target], { stdio: ['ignore', 'pipe', 'ignore'] });
  const ended = once(child, 'exit');
  t.teardown(() => child.kill() && ended);
  const [line] = await Promise.race([once(child.stdout, 'data'), ended]);
  return String(line).trim();
}
