import type { Socket } from 'node:net';
import { MAX_PARCELS_IN_FLIGHT, PARCEL_BYTES } from '../send/parcel.js';
import type { Reception, TreeEnd, TreeStart } from '../send/receiver.js';
import { ignore } from '../util/async.js';
import type { ByteStream } from '../util/byte-stream.js';
import { toError, UserError } from '../util/errors.js';
import { MemoryPool } from '../util/memory-pool.js';
import { receive, send, type Answer, type Message } from './messages.js';
import { fromFailure, toFailure, type DirectReport } from './protocol.js';

const NO_BYTES: Buffer = Buffer.alloc(0);

interface Call extends Message {
  readonly method: keyof Reception<unknown>;
  readonly argument?: unknown;
  readonly dataBytes: number;
}

/** Serves a reception until its client hangs up, and closes it. */
export async function serveReception(
  socket: Socket,
  stream: ByteStream,
  reception: Reception<DirectReport>,
): Promise<void> {
  const memory = new MemoryPool(PARCEL_BYTES, MAX_PARCELS_IN_FLIGHT);
  const perform = async ({ method, argument, dataBytes }: Call, list: Buffer, block: Buffer): Promise<unknown> => {
    if (method === 'start') return reception.start(argument as TreeStart);
    if (method === 'compare') return reception.compare(list);
    if (method === 'commit') return reception.commit(argument as TreeEnd);
    if (method !== 'unpack') return reception.close();
    const misfits = await reception.unpack(list, block.subarray(0, dataBytes));
    memory.giveBack(block);
    return misfits;
  };
  try {
    for (let next = await receive<Call>(stream); next; next = await receive<Call>(stream)) {
      const [call, list] = next;
      const { id, dataBytes } = call;
      const block = dataBytes > 0 ? memory.take() : NO_BYTES;
      if ((await stream.readInto(block.subarray(0, dataBytes))) !== dataBytes) break;
      perform(call, list, block).then(
        (result) =>
          Buffer.isBuffer(result)
            ? send(socket, { id, listBytes: result.length }, result)
            : send(socket, { id, listBytes: 0, result }),
        (error) => send(socket, { id, listBytes: 0, failure: toFailure(error) }),
      );
    }
  } finally {
    socket.destroy();
    await reception.close();
  }
}

/** A reception in the daemon, as its client sees it. */
export class RemoteReception implements Reception<DirectReport> {
  readonly #socket: Socket;
  readonly #hangUp: () => void;
  readonly #waiting = new Map<number, (answer: [Answer, Buffer] | Error) => void>();
  #lastId = 0;
  #failure: Error | undefined;

  /** `stuck` rejects if the daemon stops answering. */
  constructor(socket: Socket, stream: ByteStream, hangUp: () => void, stuck: Promise<never>) {
    this.#socket = socket;
    this.#hangUp = hangUp;
    Promise.race([this.#listen(stream), stuck]).catch((error: unknown) => {
      this.#failure = toError(error);
      for (const settle of this.#waiting.values()) settle(this.#failure);
    });
  }

  async start(tree: TreeStart): Promise<{ isEmpty: boolean }> {
    return (await this.#call('start', tree)).result as { isEmpty: boolean };
  }

  async compare(inventories: Buffer): Promise<Buffer> {
    return (await this.#call('compare', undefined, inventories)).list;
  }

  async unpack(items: Buffer, data: Buffer): Promise<Buffer> {
    return (await this.#call('unpack', undefined, items, data)).list;
  }

  async commit(end: TreeEnd): Promise<DirectReport> {
    return (await this.#call('commit', end)).result as DirectReport;
  }

  async close(): Promise<void> {
    await this.#call('close', undefined).catch(ignore);
    this.#hangUp();
  }

  async #listen(stream: ByteStream): Promise<never> {
    for (let next = await receive<Answer>(stream); next; next = await receive<Answer>(stream)) {
      this.#waiting.get(next[0].id)?.(next);
      this.#waiting.delete(next[0].id);
    }
    throw new UserError('DAEMON_GONE', 'the daemon stopped meanwhile', 'run this again; `varve log` may say why');
  }

  async #call(
    method: Call['method'],
    argument: unknown,
    list = NO_BYTES,
    data = NO_BYTES,
  ): Promise<{ result: unknown; list: Buffer }> {
    if (this.#failure) throw this.#failure;
    const id = ++this.#lastId;
    send(this.#socket, { id, method, argument, listBytes: list.length, dataBytes: data.length }, list, data);
    const answer = await new Promise<[Answer, Buffer] | Error>((resolve) => this.#waiting.set(id, resolve));
    if (answer instanceof Error) throw answer;
    if (answer[0].failure) throw fromFailure(answer[0].failure);
    return { result: answer[0].result, list: answer[1] };
  }
}
