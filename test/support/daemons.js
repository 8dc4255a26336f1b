import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLI } from './run.js';

/** Hosts that serve no volume just now. */
const idleHosts = [];

function setWaitedFor(child, isWaitedFor) {
  for (const handle of [child, child.channel, child.stderr]) handle[isWaitedFor ? 'ref' : 'unref']();
}

/** `varve mount --foreground`, through a launcher if there is one. `exited` gives its status and signal. */
export function startDaemonProcess(launcher, args, onStderr) {
  const [program, ...rest] = [...launcher, process.execPath, CLI, 'mount', '--foreground', ...args];
  const child = spawn(program, rest, { stdio: ['ignore', 'ignore', 'pipe'] });
  child.stderr.on('data', onStderr);
  return { child, exited: once(child, 'close') };
}

/** The same daemon at a fraction of the cost. After `order('stay', true)`, its process outlives the volume. */
export function startHostedDaemon(args, skippedMs, onStderr) {
  const script = new URL('daemon-host.js', import.meta.url);
  const child = idleHosts.pop() ?? fork(script, { stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
  setWaitedFor(child, true);
  child.stderr.on('data', onStderr);
  const heard = (word) =>
    new Promise((resolve) => {
      const listener = (message) => message === word && resolve(child.off('message', listener));
      child.on('message', listener);
    });
  const exited = new Promise((resolve) => {
    child.once('close', (...ending) => resolve(ending));
    heard('idle').then(() => {
      child.removeAllListeners('close').stderr.off('data', onStderr);
      setWaitedFor(child, false);
      idleHosts.push(child);
      resolve([0, null]);
    });
  });
  const order = (name, argument) => {
    child.send([name, argument], () => undefined);
    return Promise.race([heard(name === 'mount' ? 'ready' : 'done'), exited]);
  };
  return { child, exited, order, ready: order('mount', { args, env: process.env, skippedMs }) };
}
