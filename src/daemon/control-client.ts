import { once } from 'node:events';
import { connect } from 'node:net';
import { ignore } from '../support/async.js';
import { UserError } from '../support/errors.js';
import type { ShowProgress } from '../support/progress.js';
import {
  controlAddress,
  fromFailure,
  linesOf,
  parseResponse,
  userAtOtherEnd,
  type ControlRequest,
  type DaemonCommands,
} from './control-protocol.js';
import type { MountEntry } from './mount-table.js';

/** The mount is there, but nothing serves it. */
export class DaemonGoneError extends UserError {}

/** The caller hangs up. A function among the arguments gets the progress. */
async function call(
  mount: MountEntry,
  command: keyof DaemonCommands,
  given: readonly unknown[],
): Promise<{ result: unknown; hangUp: () => void }> {
  const onProgress = given.find((arg) => typeof arg === 'function') as ShowProgress | undefined;
  const request: ControlRequest = {
    command,
    args: given.filter((arg) => typeof arg !== 'function'),
    wantsProgress: onProgress !== undefined,
  };
  const socket = connect(controlAddress(mount.source));
  try {
    await once(socket, 'connect').catch(() => {
      throw new DaemonGoneError(`the daemon of ${mount.mountPoint} is not running; run \`varve mount\` again`);
    });
    socket.on('error', ignore);
    if (userAtOtherEnd(socket) !== mount.owner) {
      throw new UserError(`the control socket of ${mount.mountPoint} is held by another user's process`);
    }
    socket.write(`${JSON.stringify(request)}\n`);
    for await (const line of linesOf(socket)) {
      const response = parseResponse(line);
      if ('progress' in response) onProgress?.(...response.progress);
      else if ('failure' in response) throw fromFailure(response.failure);
      else return { result: response.result, hangUp: () => void socket.destroy() };
    }
    throw new UserError('the daemon stopped before it answered; `varve log` may say why');
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Call the result to let go. */
export async function leaseFromDaemon<Name extends 'hold' | 'startRun'>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<() => void> {
  return (await call(mount, command, args)).hangUp;
}

export async function callDaemon<Name extends keyof DaemonCommands>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<Awaited<ReturnType<DaemonCommands[Name]>>> {
  const { result, hangUp } = await call(mount, command, args);
  hangUp();
  return result as Awaited<ReturnType<DaemonCommands[Name]>>;
}
