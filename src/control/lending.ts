import type { Socket } from 'node:net';
import type { Lender } from '../copy/lender.js';
import type { ByteStream } from '../util/byte-stream.js';
import { UserError } from '../util/errors.js';
import { receive, send, type Answer, type Message } from './messages.js';
import { fromFailure, toFailure } from './protocol.js';

// After the answer to `borrow`, the client sends the command's argument, which may be too long for a request. Then the
// daemon makes the calls. Its last message is the command's result.

const LENDER_METHODS = ['describe', 'read', 'containers', 'hold', 'showProgress'] satisfies (keyof Lender)[];

interface Call extends Message {
  readonly method: keyof Lender;
  readonly args: unknown[];
}

/** A result may be long, so it comes as the bytes: itself, or its JSON. */
function answer(socket: Socket, id: number, work: Promise<unknown>): Promise<void> {
  return work.then(
    (result) => {
      const bytes = Buffer.isBuffer(result) ? result : Buffer.from(JSON.stringify(result));
      send<Answer>(socket, { id, listBytes: bytes.length, result: Buffer.isBuffer(result) ? 'bytes' : 'json' }, bytes);
    },
    (error: unknown) => send<Answer>(socket, { id, listBytes: 0, failure: toFailure(error) }),
  );
}

function resultOf([{ result, failure }, bytes]: [Answer, Buffer]): unknown {
  if (failure) throw fromFailure(failure);
  return result === 'bytes' ? bytes : JSON.parse(bytes.toString());
}

/** The client's side. Resolves to the command's result. */
export async function lend(socket: Socket, stream: ByteStream, lender: Lender, argument: unknown): Promise<unknown> {
  await answer(socket, 0, Promise.resolve(argument));

  for (let next = await receive<Call | Answer>(stream); next; next = await receive<Call | Answer>(stream)) {
    const [head, bytes] = next;
    if (!('method' in head)) return resultOf([head, bytes]);
    const call = async (): Promise<unknown> =>
      LENDER_METHODS.includes(head.method)
        ? await (Reflect.apply(lender[head.method], lender, head.args) as Promise<unknown>)
        : null;
    void answer(socket, head.id, call());
  }
  throw new UserError('DAEMON_GONE', 'the daemon stopped meanwhile', 'run this again; `varve log` may say why');
}

/** The daemon's side. `command` must stop at the signal, which also comes when the client hangs up. */
export async function borrow(
  socket: Socket,
  stream: ByteStream,
  stopping: AbortSignal,
  command: (lender: Lender, argument: unknown, signal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const first = await receive<Answer>(stream);
  if (first === undefined) return;
  const hungUp = new AbortController();
  const signal = AbortSignal.any([stopping, hungUp.signal]);
  const waiting = new Map<number, (message: [Answer, Buffer] | undefined) => void>();
  let lastId = 0;
  const call = async (method: keyof Lender, args: unknown[]): Promise<unknown> => {
    signal.throwIfAborted();
    const id = ++lastId;
    send<Call>(socket, { id, listBytes: 0, method, args });
    const message = await new Promise<[Answer, Buffer] | undefined>((resolve) => waiting.set(id, resolve));
    waiting.delete(id);
    if (message === undefined) throw signal.reason;
    return resultOf(message);
  };
  const listen = async (): Promise<void> => {
    for (let next = await receive<Answer>(stream); next; next = await receive<Answer>(stream))
      waiting.get(next[0].id)?.(next);
  };
  const giveUp = (): void => hungUp.abort(new UserError('FAILED', 'the command has been stopped'));
  signal.addEventListener('abort', () => waiting.forEach((settle) => settle(undefined)));
  listen().then(giveUp, giveUp);
  const lender = Object.fromEntries(LENDER_METHODS.map((name) => [name, (...args: unknown[]) => call(name, args)]));
  await answer(socket, 0, command(lender as unknown as Lender, resultOf(first), signal));
  socket.end();
}
