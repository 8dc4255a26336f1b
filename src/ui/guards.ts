import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

/** With any port, for an ssh tunnel. Another name may be a stranger's, whose DNS points here. */
const OWN_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/;

/** On every response. The token is in the address, so no referrer may leave. */
export const SAFE_HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

function isSameSecret(first: string, second: string): boolean {
  return timingSafeEqual(hash('sha256', first, 'buffer'), hash('sha256', second, 'buffer'));
}

/**
 * Why a request gets no answer, if it gets none. The token is the first name of the path: a cookie would go to every
 * other server on this machine too.
 */
export function refusalOf({ headers, method, url = '' }: IncomingMessage, token: string): [number, string] | undefined {
  const { host = '', origin } = headers;
  if (!OWN_HOST.test(host)) return [403, 'Use the address that `varve ui` has printed.'];
  if (origin !== undefined && origin !== `http://${host}`) return [403, 'Other sites may not ask here.'];
  if (!isSameSecret(url.split(/[/?]/)[1] ?? '', token))
    return [403, 'Use the whole address that `varve ui` has printed. It is another one at each start.'];
  return method === 'GET' ? undefined : [405, 'This page changes nothing.'];
}
