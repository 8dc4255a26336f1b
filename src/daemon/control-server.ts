import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import createDebug from 'debug';
import {
  ABORT_LINE,
  controlAddress,
  Conversation,
  dispatch,
  Grant,
  parseRequest,
  peerAt,
  streamOf,
  TALKING_COMMANDS,
  toFailure,
  type ControlResponse,
  type DaemonCommands,
} from '../control/protocol.js';
import { ignore } from '../util/async.js';
import type { ByteStream } from '../util/byte-stream.js';
import { KIB } from '../util/bytes.js';
import { errorCode, UserError } from '../util/errors.js';
import type { ShowProgress, Watcher } from '../util/progress.js';

const debug = createDebug('varve:control');

const MAX_REQUEST_LENGTH = 256 * KIB;
const FAREWELL_MS = 1000;
const GRANTED = '{"result":null}\n';

function progressTo(socket: Socket): ShowProgress {
  return (...progress) => {
    if (socket.writable && !socket.writableNeedDrain)
      socket.write(`${JSON.stringify({ progress } satisfies ControlResponse)}\n`);
  };
}

/** Undefined once the client has hung up. One that sends too much is hung up on. */
async function nextLine(socket: Socket, stream: ByteStream): Promise<string | undefined> {
  const start = stream.position;
  const line = await stream.line(MAX_REQUEST_LENGTH);
  if (line === undefined && stream.position - start > MAX_REQUEST_LENGTH) socket.destroy();
  return line;
}

/** It reads on to the end, or the client's hanging up would go unnoticed. */
function abortSignalIn(socket: Socket, stream: ByteStream): AbortSignal {
  const aborting = new AbortController();
  void (async () => {
    for (let line: string | undefined; (line = await nextLine(socket, stream)) !== undefined;)
      if (line === ABORT_LINE) aborting.abort();
  })();
  return aborting.signal;
}

/** The commands as one request sees them. */
export type CommandsFor = (watcher: Watcher) => DaemonCommands;

/** Takes commands from the user who mounted the volume, and from root. */
export class ControlServer {
  readonly #commandsFor: CommandsFor;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  private constructor(commandsFor: CommandsFor) {
    this.#commandsFor = commandsFor;
    this.#server = createServer((socket) => void this.#serve(socket));
  }

  static async listen(repository: string, commandsFor: CommandsFor): Promise<ControlServer> {
    const control = new ControlServer(commandsFor);
    try {
      await once(control.#server.listen(controlAddress(repository)), 'listening');
    } catch (error) {
      if (errorCode(error) !== 'EADDRINUSE') throw error;
      throw new UserError(
        'IN_USE',
        `another process holds the control socket for ${repository}`,
        'end it, or move the repository',
      );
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
        socket.resume();
        throw new UserError('FAILED', 'this volume belongs to another user', 'run the command as that user or as root');
      }
      const stream = streamOf(socket);
      const line = await nextLine(socket, stream);
      if (line === undefined) return;
      debug('%s', line);
      const { command, args, wantsProgress } = parseRequest(line);
      const signal = TALKING_COMMANDS.includes(command) ? undefined : abortSignalIn(socket, stream);
      const commands = this.#commandsFor({ onProgress: wantsProgress ? progressTo(socket) : undefined, signal });
      response = { result: await dispatch(commands, command, args) };
      if (response.result instanceof Conversation) {
        socket.write(GRANTED);
        return await response.result.hold(socket, stream);
      }
    } catch (error) {
      response = { failure: toFailure(error) };
    }
    if ('result' in response && response.result instanceof Grant) {
      const { release } = response.result;
      if (socket.closed) return release(false);
      return void socket.on('close', () => release(true)).write(GRANTED);
    }
    socket.end(`${JSON.stringify(response)}\n`, () => socket.setTimeout(FAREWELL_MS, () => socket.destroy()));
  }
}
