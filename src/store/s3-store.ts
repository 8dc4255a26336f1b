import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import createDebug from 'debug';
import { forEachInParallel } from '../support/async.js';
import { defined, errorCode, toError, UserError } from '../support/errors.js';
import type { ByteRange, ObjectStore, StoredObject } from './object-store.js';

const debug = createDebug('varve:s3');

const MAX_CONNECTIONS = 16;
/** With the SDK's back-off, this rides out some seconds without a server. */
const MAX_ATTEMPTS = 7;
const STATUS = { notFound: 404, conflict: 409, preconditionFailed: 412, rangeNotSatisfiable: 416 };

function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

function newClient(): S3Client {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, AWS_REGION, AWS_DEFAULT_REGION } = process.env;
  const hasEndpoint = Boolean(AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL);
  const agent = { keepAlive: true, maxSockets: MAX_CONNECTIONS };
  // The SDK would say on every command which versions of Node it plans to drop.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return new S3Client({
    region: AWS_REGION ?? AWS_DEFAULT_REGION ?? (hasEndpoint ? 'us-east-1' : undefined),
    forcePathStyle: hasEndpoint,
    maxAttempts: MAX_ATTEMPTS,
    // Most other servers lack Amazon's newer checksums. All check Content-MD5.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { httpAgent: agent, httpsAgent: agent, socketTimeout: 60_000 },
  });
}

/** Objects below a prefix of a bucket. The server must honour `If-None-Match: *`, and list what it has at once. */
export class S3Store implements ObjectStore {
  readonly #client = newClient();
  readonly #url: string;
  readonly #bucket: string;
  readonly #prefix: string;

  /** `s3://BUCKET` or `s3://BUCKET/PREFIX`. */
  constructor(url: string) {
    const [bucket = '', ...folders] = url.slice('s3://'.length).split('/').filter(Boolean);
    this.#url = url;
    this.#bucket = bucket;
    this.#prefix = folders.map((folder) => `${folder}/`).join('');
  }

  /** If an answer is lost and the request repeated, this says that the name is taken although it was we who took it. */
  async create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    try {
      await this.#retrying(
        (error) => statusOf(error) === STATUS.conflict,
        () => this.#put(name, parts, '*'),
      );
      return true;
    } catch (error) {
      if (statusOf(error) === STATUS.preconditionFailed) return false;
      throw this.#explain(error);
    }
  }

  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    await this.#put(name, parts, undefined).catch(this.#rethrow);
  }

  async remove(names: readonly string[]): Promise<void> {
    const removeOne = (name: string): Promise<unknown> =>
      this.#client.send(new DeleteObjectCommand(this.#placeOf(name)));
    await forEachInParallel(names, MAX_CONNECTIONS, removeOne).catch(this.#rethrow);
  }

  async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const span = range && (range.offset < 0 ? range.offset : `${range.offset}-${range.offset + range.length - 1}`);
    const get = async (): Promise<Buffer> => {
      const { Body } = await this.#client.send(
        new GetObjectCommand({ ...this.#placeOf(name), Range: range && `bytes=${span}` }),
      );
      const bytes = await defined(Body).transformToByteArray();
      return Buffer.from(bytes.buffer, bytes.byteOffset, Math.min(bytes.length, range?.length ?? Infinity));
    };
    debug('GET %s %s', name, span ?? '');
    try {
      // The SDK's own retries end with the headers, and an error after those has no metadata.
      return await this.#retrying(
        (error) => errorCode(error) !== undefined && !Object.hasOwn(error as object, '$metadata'),
        get,
      );
    } catch (error) {
      if (toError(error).name === 'NoSuchKey') return undefined;
      if (statusOf(error) === STATUS.rangeNotSatisfiable) return Buffer.alloc(0);
      throw this.#explain(error);
    }
  }

  async has(name: string): Promise<boolean> {
    try {
      await this.#client.send(new HeadObjectCommand(this.#placeOf(name)));
      return true;
    } catch (error) {
      if (statusOf(error) === STATUS.notFound) return false;
      throw this.#explain(error);
    }
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const request = { Bucket: this.#bucket, Prefix: this.#prefix + (folder && `${folder}/`) };
    try {
      for await (const { Contents = [] } of paginateListObjectsV2({ client: this.#client }, request)) {
        for (const { Key = '', Size = 0 } of Contents) {
          // A web console makes these to stand for folders.
          if (!Key.endsWith('/')) yield { name: Key.slice(this.#prefix.length), size: Size };
        }
      }
    } catch (error) {
      throw this.#explain(error);
    }
  }

  close(): void {
    this.#client.destroy();
  }

  #placeOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + name };
  }

  #put(name: string, parts: readonly Buffer[], IfNoneMatch: '*' | undefined): Promise<unknown> {
    const Body = Buffer.concat(parts);
    debug('PUT %s, %d bytes', name, Body.length);
    return this.#client.send(
      new PutObjectCommand({ ...this.#placeOf(name), Body, ContentMD5: hash('md5', Body, 'base64'), IfNoneMatch }),
    );
  }

  async #retrying<T>(isPassing: (error: unknown) => boolean, request: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await request();
      } catch (error) {
        if (attempt === MAX_ATTEMPTS || !isPassing(error)) throw error;
        await sleep(Math.random() * 100 * 2 ** attempt);
      }
    }
  }

  #explain(thrown: unknown): UserError {
    const { name, message } = toError(thrown);
    const cause = statusOf(thrown) ? `${name}, status ${statusOf(thrown)}` : message || errorCode(thrown);
    const wayOut = name === 'NoSuchBucket' ? 'make the bucket first' : 'check the server, and the AWS_* variables';
    return new UserError(`cannot use ${this.#url} (${cause}); ${wayOut}`);
  }

  readonly #rethrow = (error: unknown): never => {
    throw this.#explain(error);
  };
}
