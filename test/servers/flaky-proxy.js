import { once } from 'node:events';
import { createServer, request } from 'node:http';

/** Stands between varve and the S3 gateway, on loopback. `answer` may take a request in the gateway's place. */
export class FlakyProxy {
  answer;
  /** May give such an answer for one request. */
  intercept;

  requests = [];
  connections = 0;

  static async start(t) {
    const proxy = new FlakyProxy();
    const gateway = process.env.AWS_ENDPOINT_URL;
    const server = createServer((incoming, outgoing) => {
      const { method, url, headers } = incoming;
      proxy.requests.push(`${method} ${url}`);
      const answer = proxy.answer ?? proxy.intercept?.(incoming);
      if (answer) return answer(incoming.resume(), outgoing);
      const onward = request(gateway, { method, path: url, headers }, (response) =>
        response.pipe(outgoing.writeHead(response.statusCode, response.headers)),
      );
      incoming.pipe(onward.on('error', () => outgoing.destroy()));
    });
    server.keepAliveTimeout = 0;
    await once(server.on('connection', () => proxy.connections++).listen(0, '127.0.0.1'), 'listening');
    proxy.endpoint = `http://127.0.0.1:${server.address().port}`;
    const pointAt = (url) => Object.assign(process.env, { AWS_ENDPOINT_URL: url, AWS_ENDPOINT_URL_S3: url });
    pointAt(proxy.endpoint);
    t.teardown(() => {
      pointAt(gateway);
      server.close().closeAllConnections();
    });
    return proxy;
  }
}

export const hangUp = (incoming) => incoming.socket.destroy();
export const staySilent = () => {};

export const refuseWith = (status, code) => (_, outgoing) =>
  outgoing.writeHead(status).end(`<Error><Code>${code}</Code><Message>${code}</Message></Error>`);

/** A server with the bucket, but nothing in it. It takes every write, and keeps none. */
export function actEmpty(incoming, outgoing) {
  if (incoming.url.includes('list-type')) outgoing.end('<ListBucketResult></ListBucketResult>');
  else if (['GET', 'HEAD'].includes(incoming.method)) refuseWith(404, 'NoSuchKey')(incoming, outgoing);
  else incoming.on('end', () => outgoing.end());
}
