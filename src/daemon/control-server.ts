import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import createDebug from 'debug';
import { ignore } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { errorCode, UserError } from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';
import {
  controlAddress,
  Lease,
  linesOf,
  parseRequest,
  peerAt,
  toFailure,
  type ControlResponse,
  type DaemonCommands,
} from '../control/protocol.js';

const debug = createDebug('varve:control');

const MAX_REQUEST_LENGTH = 256 * KIB;
const FAREWELL_MS = 1000;

function progressTo(socket: Socket): ShowProgress {
  return (...progress) => {
    if (socket.writable && !socket.writableNeedDrain)
      socket.write(`${JSON.stringify({ progress } satisfies ControlResponse)}\n`);
  };
}

/** Takes commands from the user who mounted the volume, and from root. */
export class ControlServer {
  readonly #commands: DaemonCommands;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  private constructor(commands: DaemonCommands) {
    this.#commands = commands;
    this.#server = createServer((socket) => void this.#serve(socket));
  }

  static async listen(repository: string, commands: DaemonCommands): Promise<ControlServer> {
    const control = new ControlServer(commands);
    try {
      await once(control.#server.listen(controlAddress(repository)), 'listening');
    } catch (error) {
      if (errorCode(error) !== 'EADDRINUSE') throw error;
      throw new UserError(`another process holds the control socket for ${repository}; end it, or move the repository`);
    }
    return control;
  }

  /** Gives the answers that are on their way a moment to leave. */
  async close(): Promise<void> {
    const closed = once(this.#server.close(), 'close');
    const timer = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), FAREWELL_MS);
    await closed;
    clearTimeout(timer);
  }

  async #serve(socket: Socket): Promise<void> {
    socket.on('error', ignore);
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    let response: ControlResponse;
    try {
      const user = peerAt(socket).uid;
      if (user !== 0 && user !== process.getuid?.()) {
        throw new UserError('this volume belongs to another user; run the command as that user or as root');
      }
      const lines = linesOf(socket, MAX_REQUEST_LENGTH);
      const { value: line } = await lines.next();
      await lines.return(undefined);
      if (line === undefined) return;
      // Or its hanging up would go unnoticed.
      socket.resume();
      debug('%s', line);
      const { command, args, wantsProgress } = parseRequest(line, this.#commands);
      const run = this.#commands[command].bind(this.#commands) as (...args: unknown[]) => Promise<unknown>;
      response = { result: await run(...args, ...(wantsProgress ? [progressTo(socket)] : [])) };
    } catch (error) {
      response = { failure: toFailure(error) };
    }
    if ('result' in response && response.result instanceof Lease) {
      const { release } = response.result;
      if (socket.closed) return release(false);
      return void socket.on('close', () => release(true)).write('{"result":null}\n');
    }
    socket.resume().end(`${JSON.stringify(response)}\n`, () => socket.setTimeout(FAREWELL_MS, () => socket.destroy()));
  }
}
