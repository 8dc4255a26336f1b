import type { Socket } from 'node:net';
import type { ByteStream } from '../util/byte-stream.js';
import { MIB } from '../util/bytes.js';
import type { Failure } from './protocol.js';

// Once a command has taken over its connection, that carries calls, and their answers as they come. Each is a line of
// JSON, and then as many bytes as that announces.

const MAX_LINE_LENGTH = MIB;
const MAX_LIST_BYTES = 256 * MIB;

export interface Message {
  readonly id: number;
  readonly listBytes: number;
}

export interface Answer extends Message {
  readonly result?: unknown;
  readonly failure?: Failure;
}

export function send<Head extends Message>(socket: Socket, head: Head, ...parts: Buffer[]): void {
  socket.cork();
  for (const part of [`${JSON.stringify(head)}\n`, ...parts]) if (part.length > 0) socket.write(part);
  socket.uncork();
}

/** Undefined once the other side has hung up. */
export async function receive<Head extends Message>(stream: ByteStream): Promise<[Head, Buffer] | undefined> {
  const line = await stream.line(MAX_LINE_LENGTH);
  const head = line === undefined ? undefined : (JSON.parse(line) as Head);
  if (head === undefined || !(head.listBytes <= MAX_LIST_BYTES)) return undefined;
  const list = await stream.read(head.listBytes);
  return list.length === head.listBytes ? [head, list] : undefined;
}
