import { once } from 'node:events';
import { connect } from 'node:net';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { ignore } from '../support/async.js';
import { UserError } from '../support/errors.js';
import {
  controlAddress,
  fromFailure,
  parseResponse,
  readLine,
  userAtOtherEnd,
  type ControlRequest,
  type DaemonCommands,
} from './control-protocol.js';
import type { MountEntry } from './mount-table.js';

/** The mount is there, but nothing serves it. */
export class DaemonGoneError extends UserError {}

/** The caller hangs up. */
async function call(mount: MountEntry, request: ControlRequest): Promise<{ result: unknown; hangUp: () => void }> {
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
    if (line === undefined) throw new UserError('the daemon stopped before it answered; `varve log` may say why');
    const response = parseResponse(line);
    if ('failure' in response) throw fromFailure(response.failure);
    return { result: response.result, hangUp: () => void socket.destroy() };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Call the result to let go. */
export async function holdSnapshot(mount: MountEntry, { sequence, time }: SnapshotRecord): Promise<() => void> {
  return (await call(mount, { command: 'hold', args: [sequence, time] })).hangUp;
}

export async function callDaemon<Name extends keyof DaemonCommands>(
  mount: MountEntry,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<Awaited<ReturnType<DaemonCommands[Name]>>> {
  const { result, hangUp } = await call(mount, { command, args });
  hangUp();
  return result as Awaited<ReturnType<DaemonCommands[Name]>>;
}
