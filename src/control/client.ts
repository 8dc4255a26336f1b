import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MountEntry } from '../os/mount-table.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import { logProblem } from '../util/log.js';
import type { ShowProgress } from '../util/progress.js';
import {
  controlAddress,
  fromFailure,
  linesOf,
  parseResponse,
  peerAt,
  type ControlRequest,
  type DaemonCommands,
} from './protocol.js';
import { unlessStuck } from './liveness.js';

const ASK_EVERY_MS = 2000;

/** The mount is there, but nothing serves it. */
export class DaemonGoneError extends UserError {}

/** A function among the arguments gets the progress. The signal hangs up. */
async function call(
  mount: MountEntry,
  command: keyof DaemonCommands,
  given: readonly unknown[],
  signal: AbortSignal,
): Promise<unknown> {
  const onProgress = given.find((arg) => typeof arg === 'function') as ShowProgress | undefined;
  const request: ControlRequest = {
    command,
    args: given.filter((arg) => typeof arg !== 'function'),
    wantsProgress: onProgress !== undefined,
  };
  const socket = connect({ path: controlAddress(mount.source), signal });
  try {
    await once(socket, 'connect').catch(() => {
      throw new DaemonGoneError(`the daemon of ${mount.mountPoint} is not running; run \`varve mount\` again`);
    });
    socket.on('error', ignore);
    if (peerAt(socket).uid !== mount.owner) {
      throw new UserError(`the control socket of ${mount.mountPoint} is held by another user's process`);
    }
    socket.write(`${JSON.stringify(request)}\n`);
    for await (const line of linesOf(socket)) {
      const response = parseResponse(line);
      if ('progress' in response) onProgress?.(...response.progress);
      else if ('failure' in response) throw fromFailure(response.failure);
      else return response.result;
    }
    throw new UserError('the daemon stopped before it answered; `varve log` may say why');
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** A command may take any time. This tells the user of an outage meanwhile, and fails if the daemon gets stuck. */
async function keepAsking(mount: MountEntry, signal: AbortSignal): Promise<never> {
  for (let told: unknown; ;) {
    await sleep(ASK_EVERY_MS, undefined, { signal });
    // An older daemon refuses, which is an answer too.
    const line = new AbortController();
    const asking = call(mount, 'outage', [], AbortSignal.any([signal, line.signal])).catch(ignore);
    const notice = await unlessStuck(mount, asking).finally(() => line.abort());
    if (typeof notice === 'string' && told !== notice) logProblem(notice);
    told = notice;
  }
}

/** The caller hangs up. */
async function watchedCall(
  mount: MountEntry,
  command: keyof DaemonCommands,
  args: readonly unknown[],
): Promise<{ result: unknown; hangUp: () => void }> {
  const line = new AbortController();
  try {
    const result = await Promise.race([call(mount, command, args, line.signal), keepAsking(mount, line.signal)]);
    return { result, hangUp: () => line.abort() };
  } catch (error) {
    line.abort();
    throw error;
  }
}

/** Call the result to let go. */
export async function leaseFromDaemon<Name extends 'hold' | 'startRun'>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<() => void> {
  return (await watchedCall(mount, command, args)).hangUp;
}

export async function callDaemon<Name extends keyof DaemonCommands>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<Awaited<ReturnType<DaemonCommands[Name]>>> {
  const { result, hangUp } = await watchedCall(mount, command, args);
  hangUp();
  return result as Awaited<ReturnType<DaemonCommands[Name]>>;
}
