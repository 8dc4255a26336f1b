import { once } from 'node:events';
import { connect } from 'node:net';
import { ignore } from '../support/async.js';
import { UserError } from '../support/errors.js';
import {
  controlAddress,
  fromFailure,
  readLine,
  userAtOtherEnd,
  type ControlRequest,
  type ControlResponse,
  type DaemonCommands,
} from './control-protocol.js';
import type { MountEntry } from './mount-table.js';

/** The mount is there, but nothing serves it. */
export class DaemonGoneError extends UserError {}

async function call(mount: MountEntry, request: ControlRequest): Promise<unknown> {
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
    const line = await readLine(socket);
    if (line === undefined) throw new UserError(`the daemon stopped before it answered; see ${mount.source}/varve.log`);
    const response = JSON.parse(line) as ControlResponse;
    if ('failure' in response) throw fromFailure(response.failure);
    return response.result;
  } finally {
    socket.destroy();
  }
}

export function callDaemon<Name extends keyof DaemonCommands>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): ReturnType<DaemonCommands[Name]> {
  return call(mount, { command, args }) as ReturnType<DaemonCommands[Name]>;
}
