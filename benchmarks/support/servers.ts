import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { run } from './commands.js';

const SERVERS = new URL('../../../test/servers/', import.meta.url);

interface Gateway {
  createBucket(port: number, name: string): Promise<void>;
}

/** Runs one of the tests' scripts that start and stop a server. */
export function server(name: string, ...args: (string | number)[]): Promise<string> {
  return run('bash', [fileURLToPath(new URL(`${name}.sh`, SERVERS)), ...args.map(String)]);
}

/** From then on, this process and its children send all S3 requests to that port on loopback. */
export async function createBucket(port: number, name: string): Promise<void> {
  await ((await import(new URL('gateway.js', SERVERS).href)) as Gateway).createBucket(port, name);
}

export interface SlowLink {
  readonly port: number;
  /** In both directions. */
  bytesMoved: number;
  close(): void;
}

/** Passes connections on to a port on loopback. Each direction is late by half the round trip, and has no limit. */
export async function slowLinkTo(port: number, roundTripMs: number): Promise<SlowLink> {
  const carry = (from: Socket, to: Socket): void => {
    const later = (action: () => unknown): unknown => setTimeout(action, roundTripMs / 2);
    from.on('data', (bytes) => {
      link.bytesMoved += bytes.length;
      later(() => to.write(bytes));
    });
    from.on('close', () => later(() => to.end())).on('error', () => to.destroy());
  };
  const listener = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    carry(near, far);
    carry(far, near);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const link = { port: (listener.address() as AddressInfo).port, bytesMoved: 0, close: () => void listener.close() };
  return link;
}
