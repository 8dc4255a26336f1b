import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Lender } from '../copy/lender.js';
import type { MountEntry } from '../os/mount-table.js';
import type { BorrowingCommands } from '../repository/borrowing-commands.js';
import type { Reception } from '../send/receiver.js';
import { ignore, onAbort, unlessAborted } from '../util/async.js';
import type { ByteStream } from '../util/byte-stream.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import type { Watcher } from '../util/progress.js';
import { unlessStuck } from './liveness.js';
import {
  ABORT_LINE,
  controlAddress,
  fromFailure,
  parseResponse,
  peerAt,
  streamOf,
  type ControlRequest,
  type DaemonCommands,
  type DirectReport,
  type ReceptionRequest,
} from './protocol.js';

const ASK_EVERY_MS = 2000;

export type ResultOf<Name extends keyof DaemonCommands> = Awaited<ReturnType<DaemonCommands[Name]>>;

/** A request that has been answered, on a connection that is still open. */
interface Exchange {
  readonly result: unknown;
  readonly socket: Socket;
  readonly stream: ByteStream;
}

/** The mount is there, but nothing serves it. */
export class DaemonGoneError extends UserError {
  constructor({ mountPoint }: MountEntry) {
    super('DAEMON_GONE', `the daemon of ${mountPoint} is not running`, 'run `varve mount` again');
  }
}

/** Has the daemon of one mount run commands. No call waits for good on one that is stuck. */
export class DaemonClient {
  readonly mount: MountEntry;
  readonly #onWarning: OnWarning;

  constructor(mount: MountEntry, onWarning: OnWarning) {
    this.mount = mount;
    this.#onWarning = onWarning;
  }

  /** After an abort it still waits for the daemon's answer, so that the command has ended when this has. */
  async call<Name extends keyof DaemonCommands>(
    command: Name,
    args: Parameters<DaemonCommands[Name]>,
    watcher: Watcher = {},
  ): Promise<ResultOf<Name>> {
    const { result, hangUp } = await this.#watchedCall(command, args, watcher);
    hangUp();
    return result as ResultOf<Name>;
  }

  /** For a command whose result lasts. Call this one's to let go. */
  async acquire<Name extends 'hold' | 'startRun'>(
    command: Name,
    args: Parameters<DaemonCommands[Name]>,
    watcher: Watcher = {},
  ): Promise<() => void> {
    return (await this.#watchedCall(command, args, watcher)).hangUp;
  }

  /** An abort ends the wait for its turn. */
  async receive(request: ReceptionRequest, { onProgress, signal }: Watcher): Promise<Reception<DirectReport>> {
    const { RemoteReception } = await import('./channel.js');
    const { socket, stream, hangUp, stuck } = await this.#watchedCall('receive', [request], { onProgress }, signal);
    return new RemoteReception(socket, stream, hangUp, stuck);
  }

  /** Runs a command in the daemon, and serves what that asks of the lender. An abort hangs up, which stops it. */
  async lend(
    command: keyof BorrowingCommands,
    argument: unknown,
    lender: Lender,
    signal?: AbortSignal,
  ): Promise<unknown> {
    const { lend } = await import('./lending.js');
    const { socket, stream, hangUp, stuck } = await this.#watchedCall('borrow', [command], {}, signal);
    return unlessAborted(Promise.race([lend(socket, stream, lender, argument), stuck]), signal).finally(hangUp);
  }

  async #watchedCall(
    command: keyof DaemonCommands,
    args: readonly unknown[],
    watcher: Watcher,
    givingUp?: AbortSignal,
  ): Promise<Exchange & { hangUp: () => void; stuck: Promise<never> }> {
    const line = new AbortController();
    try {
      const stuck = this.#keepAsking(line.signal);
      const answered = Promise.race([this.#exchange(command, args, watcher, line.signal), stuck]);
      return { ...(await unlessAborted(answered, givingUp)), hangUp: () => line.abort(), stuck };
    } catch (error) {
      line.abort();
      throw error;
    }
  }

  async #exchange(
    command: keyof DaemonCommands,
    args: readonly unknown[],
    { onProgress, signal }: Watcher,
    hangUp: AbortSignal,
  ): Promise<Exchange> {
    const { mountPoint, owner, source } = this.mount;
    const socket = connect({ path: controlAddress(source), signal: hangUp });
    await once(socket, 'connect').catch(() => {
      throw new DaemonGoneError(this.mount);
    });
    socket.on('error', ignore);
    if (peerAt(socket).uid !== owner)
      throw new UserError('IN_USE', `the control socket of ${mountPoint} is held by another user's process`);
    socket.write(
      `${JSON.stringify({ command, args, wantsProgress: onProgress !== undefined } satisfies ControlRequest)}\n`,
    );
    const stopListening = onAbort(signal, () => socket.write(`${ABORT_LINE}\n`));
    const stream = streamOf(socket);
    try {
      for (let line = await stream.line(); line !== undefined; line = await stream.line()) {
        const response = parseResponse(line);
        if ('progress' in response) onProgress?.(...response.progress);
        else if ('failure' in response) throw fromFailure(response.failure);
        else return { result: response.result, socket, stream };
      }
    } finally {
      stopListening();
    }
    throw new UserError('DAEMON_GONE', 'the daemon stopped before it answered', '`varve log` may say why');
  }

  /** A command may take any time. This tells the user of an outage meanwhile, and fails if the daemon gets stuck. */
  async #keepAsking(signal: AbortSignal): Promise<never> {
    for (let told: unknown; ;) {
      await sleep(ASK_EVERY_MS, undefined, { signal });
      // An older daemon refuses, which is an answer too.
      const line = new AbortController();
      const asking = this.#exchange('outage', [], {}, AbortSignal.any([signal, line.signal])).catch(ignore);
      const notice = (await unlessStuck(this.mount, asking).finally(() => line.abort()))?.result;
      if (typeof notice === 'string' && told !== notice) this.#onWarning(notice);
      told = notice;
    }
  }
}
