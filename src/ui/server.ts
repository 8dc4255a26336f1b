import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import type { Repository } from '../api/index.js';
import { codeOf, describeError, errorCode, UserError, VarveError, type ErrorCode } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { printable } from '../util/raw-name.js';
import { answerersFor, sourceOf, type Answerers } from './answers.js';
import { refusalOf, SAFE_HEADERS } from './guards.js';
import { decodeParams, type Params } from './params.js';

const TEXT = 'text/plain; charset=utf-8';
/** What bundle.js has made of page/, by the last name of the address. */
const FILES = new Map([
  ['', ['index.html', 'text/html; charset=utf-8']],
  ['main.js', ['main.js', 'text/javascript; charset=utf-8']],
  ['main.css', ['main.css', 'text/css; charset=utf-8']],
]);
const STATUS_OF: Partial<Record<ErrorCode, number>> = { INVALID: 400, NOT_FOUND: 404, IN_USE: 503, STORE_AWAY: 503 };

export interface PageServer {
  /** With the token. */
  readonly address: string;
  close(): Promise<void>;
}

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { ...SAFE_HEADERS, 'Content-Type': type }).end(body);
}

function attachmentNamed({ dataset = '', snapshot = '', path, type }: Params): string {
  const name = printable(path?.split('/').at(-1) ?? `${dataset}-${snapshot}`) + (type === 'directory' ? '.tar' : '');
  const encoded = Buffer.from(name).toString('hex').replace(/../g, '%$&');
  return `attachment; filename*=UTF-8''${encoded}`;
}

/** A failure after the first bytes breaks the connection, so that no browser takes a part for the whole. */
async function download(
  repository: Repository,
  params: Params,
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  const parts = repository.dump(sourceOf(params), { signal })[Symbol.asyncIterator]();
  const first = await parts.next();
  response.writeHead(200, {
    ...SAFE_HEADERS,
    'Content-Type': 'application/octet-stream',
    'Content-Disposition': attachmentNamed(params),
  });
  if (!first.done) response.write(first.value);
  await pipeline({ [Symbol.asyncIterator]: () => parts }, response);
}

async function answer(
  repository: Repository,
  answerers: Answerers,
  { url = '' }: IncomingMessage,
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  const [, token, name, query = ''] = /^\/([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/.exec(url) ?? [];
  if (name === undefined) return void response.writeHead(302, { ...SAFE_HEADERS, Location: `/${token}/` }).end();
  const [file, type] = FILES.get(name) ?? [];
  if (type) return send(response, 200, type, await readFile(new URL(`./page/${file}`, import.meta.url)));
  if (name === 'download') return download(repository, decodeParams(query), response, signal);
  if (!Object.hasOwn(answerers, name)) return send(response, 404, TEXT, 'There is no such page.');
  const result = await answerers[name as keyof Answerers](decodeParams(query), signal);
  send(response, 200, 'application/json', JSON.stringify(result));
}

/** Serves the page on loopback. Port 0 is any that is free. */
export async function servePage(repository: Repository, port: number, onWarning: OnWarning): Promise<PageServer> {
  const [token, answerers] = [randomBytes(18).toString('base64url'), answerersFor(repository)];
  const server = createServer((request, response) => {
    const refusal = refusalOf(request, token);
    if (refusal) return send(response, refusal[0], TEXT, refusal[1]);
    const leaving = new AbortController();
    response.once('close', () => leaving.abort());
    answer(repository, answerers, request, response, leaving.signal).catch((error: unknown) => {
      if (!response.headersSent) return send(response, STATUS_OF[codeOf(error)] ?? 500, TEXT, describeError(error));
      response.destroy();
      if (error instanceof VarveError) onWarning(`a download has failed: ${describeError(error)}`);
    });
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    throw new UserError(
      'IN_USE',
      `cannot listen on port ${port} (${errorCode(error)})`,
      'choose another, or leave out --port',
    );
  });
  return {
    address: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
