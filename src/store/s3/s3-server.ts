import { S3Client } from '@aws-sdk/client-s3';
import { getProfileName, parseKnownFiles } from '@smithy/core/config';
import { errorCode, StoreAwayError, toError, UserError } from '../../util/errors.js';

export const MAX_CONNECTIONS = 16;
const SILENCE_MS = 60_000;

/** Whom to ask for a bucket. */
export interface S3Server {
  /** Undefined for Amazon. */
  readonly endpoint?: string;
  readonly region?: string;
}

/** The environment comes first, then what the repository remembers, then the AWS profile. */
export async function chooseServer(remembered: S3Server): Promise<S3Server> {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, AWS_REGION, AWS_DEFAULT_REGION } = process.env;
  const profiles = await parseKnownFiles({});
  const profile = profiles[getProfileName({})] ?? {};
  const inServices = profiles[`services.${profile.services}`]?.['s3.endpoint_url'];
  const first = (...choices: (string | undefined)[]): string | undefined => choices.find(Boolean);
  const endpoint = first(AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, remembered.endpoint, inServices, profile.endpoint_url);
  // Without a region the SDK asks Amazon's metadata service for one.
  const region = first(AWS_REGION, AWS_DEFAULT_REGION, remembered.region, profile.region, endpoint && 'us-east-1');
  return { endpoint, region };
}

export function connect({ endpoint, region }: S3Server): S3Client {
  const agent = { keepAlive: true, maxSockets: MAX_CONNECTIONS };
  // The SDK would say on every command which versions of Node it plans to drop.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return new S3Client({
    endpoint,
    region,
    forcePathStyle: endpoint !== undefined,
    // The SDK's retries draw on a pool of tokens, which an outage empties.
    maxAttempts: 1,
    // With it, each large upload gets a connection of its own.
    expectContinueHeader: false,
    // Most other servers lack Amazon's newer checksums. All check Content-MD5.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { httpAgent: agent, httpsAgent: agent, socketTimeout: SILENCE_MS },
  });
}

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

const NOT_IMPLEMENTED = 501;
const PASSING_STATUSES = [408, 409, 429, 500, 502, 503, 504];
/** They come with status 400 or 403. The SDK sets its clock by the answer to the last, so it passes. */
const PASSING_NAMES = ['RequestTimeout', 'IncompleteBody', 'BadDigest', 'TimeoutError', 'RequestTimeTooSkewed'];
const NETWORK_CODE = /^(E(CONN|HOST|NET|AI_|PIPE|TIMEDOUT|NOTFOUND|ADDRNOTAVAIL)|HPE_|ERR_(STREAM|SOCKET))/;
const WAY_OUT: Record<string, string> = {
  NoSuchBucket: 'make the bucket first',
  InvalidObjectState: 'the object is archived: restore it, and keep the bucket out of Glacier and Deep Archive',
  CredentialsProviderError: 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE',
  301: "set AWS_REGION to the bucket's region",
  403: 'access is denied: check the keys, and what they may do',
  501: 'the server lacks something that varve needs',
  507: 'the server is full',
};

/** A `StoreAwayError` if the failure may pass. */
export function explain(thrown: unknown, url: string): UserError {
  if (thrown instanceof UserError) return thrown;
  const { name, message } = toError(thrown);
  const [status = 0, code = ''] = [statusOf(thrown), errorCode(thrown)];
  const mayPass = PASSING_STATUSES.includes(status) || PASSING_NAMES.includes(name) || NETWORK_CODE.test(code);
  const cause = status >= 300 ? `${name}, status ${status}` : message.split('\n')[0] || code;
  const wayOut = WAY_OUT[name] ?? WAY_OUT[status] ?? 'check the server, and the AWS_* variables';
  const problem = `cannot use ${url} (${cause})`;
  return mayPass
    ? new StoreAwayError(problem, wayOut)
    : new UserError(status === NOT_IMPLEMENTED ? 'UNSUPPORTED' : 'FAILED', problem, wayOut);
}
