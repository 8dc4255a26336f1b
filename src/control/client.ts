import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MountEntry } from '../os/mount-table.js';
import { ignore, onAbort } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import type { Watcher } from '../util/progress.js';
import { unlessStuck } from './liveness.js';
import {
  ABORT_LINE,
  controlAddress,
  fromFailure,
  linesOf,
  parseResponse,
  peerAt,
  type ControlRequest,
  type DaemonCommands,
} from './protocol.js';

const ASK_EVERY_MS = 2000;

export type ResultOf<Name extends keyof DaemonCommands> = Awaited<ReturnType<DaemonCommands[Name]>>;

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

  async #watchedCall(
    command: keyof DaemonCommands,
    args: readonly unknown[],
    watcher: Watcher,
  ): Promise<{ result: unknown; hangUp: () => void }> {
    const line = new AbortController();
    try {
      const result = await Promise.race([
        this.#exchange(command, args, watcher, line.signal),
        this.#keepAsking(line.signal),
      ]);
      return { result, hangUp: () => line.abort() };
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
  ): Promise<unknown> {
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
    try {
      for await (const line of linesOf(socket)) {
        const response = parseResponse(line);
        if ('progress' in response) onProgress?.(...response.progress);
        else if ('failure' in response) throw fromFailure(response.failure);
        else return response.result;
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
      const notice = await unlessStuck(this.mount, asking).finally(() => line.abort());
      if (typeof notice === 'string' && told !== notice) this.#onWarning(notice);
      told = notice;
    }
  }
}
