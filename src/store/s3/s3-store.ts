import { hash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import createDebug from 'debug';
import { forEachInParallel, sharedInTurn } from '../../util/async.js';
import { defined, toError } from '../../util/errors.js';
import { namesOf, type ByteRange, type ObjectStore, type StoredObject } from '../object-store.js';
import { presenceOf, type Landmarks } from '../presence.js';
import type { BucketLink } from './bucket-link.js';
import { explain, MAX_CONNECTIONS, statusOf } from './s3-server.js';

const debug = createDebug('varve:s3');

const STATUS = { notFound: 404, preconditionFailed: 412, rangeNotSatisfiable: 416 };

/** Each part is copied as it comes, and so dies young. Node's client fails a body that is shorter than announced. */
async function collect(body: Readable, length: number | undefined): Promise<Buffer> {
  if (length === undefined) return buffer(body);
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  await finished(body.on('data', (part: Buffer) => (filled += part.copy(bytes, filled))));
  return bytes.subarray(0, filled);
}

/** One request. Undefined if there is no such object. */
export async function getObject(
  link: BucketLink,
  name: string,
  range?: ByteRange,
  VersionId?: string,
): Promise<Buffer | undefined> {
  const span = range && (range.offset < 0 ? range.offset : `${range.offset}-${range.offset + range.length - 1}`);
  debug('GET %s %s', name, span ?? '');
  try {
    const command = new GetObjectCommand({ ...link.placeOf(name), Range: range && `bytes=${span}`, VersionId });
    const { Body, ContentLength } = await link.client.send(command, link.sending);
    return (await collect(defined(Body) as Readable, ContentLength)).subarray(0, range?.length);
  } catch (error) {
    if (['NoSuchKey', 'NoSuchVersion'].includes(toError(error).name)) return undefined;
    if (statusOf(error) === STATUS.rangeNotSatisfiable) return Buffer.alloc(0);
    throw error;
  }
}

/** Objects below a prefix of a bucket. The server must list what it has at once. `create` needs `If-None-Match: *`. */
export class S3Store implements ObjectStore {
  readonly #link: BucketLink;

  constructor(link: BucketLink) {
    this.#link = link;
  }

  /** From now on, a server that answers with an empty bucket or another one is away. */
  expect(landmarks: Landmarks): void {
    const read = (name: string): Promise<Buffer | undefined> =>
      getObject(this.#link, name).catch((error: unknown) => {
        // A server that is starting up may not have its buckets yet.
        if (toError(error).name === 'NoSuchBucket') return undefined;
        throw explain(error, this.#link.url);
      });
    this.#link.checkPresenceWith(sharedInTurn(presenceOf({ read }, landmarks)));
  }

  /** If an answer is lost and the request repeated, this says that the name is taken although it was we who took it. */
  create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    const create = async (): Promise<boolean> => {
      try {
        await this.#put(name, parts, '*');
        return true;
      } catch (error) {
        if (statusOf(error) === STATUS.preconditionFailed) return false;
        throw error;
      }
    };
    return this.#link.ask(create, () => true);
  }

  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    await this.#link.ask(() => this.#put(name, parts, undefined));
  }

  async remove(names: readonly string[]): Promise<void> {
    const removeOne = (name: string): Promise<unknown> =>
      this.#link.client.send(new DeleteObjectCommand(this.#link.placeOf(name)), this.#link.sending);
    await forEachInParallel(names, MAX_CONNECTIONS, (name) =>
      this.#link.ask(
        () => removeOne(name),
        () => true,
      ),
    );
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#link.ask(
      () => getObject(this.#link, name, range),
      (bytes) => bytes === undefined,
    );
  }

  has(name: string): Promise<boolean> {
    const head = async (): Promise<boolean> => {
      try {
        await this.#link.client.send(new HeadObjectCommand(this.#link.placeOf(name)), this.#link.sending);
        return true;
      } catch (error) {
        if (statusOf(error) === STATUS.notFound) return false;
        throw error;
      }
    };
    return this.#link.ask(head, (isThere) => !isThere);
  }

  names(folder: string): Promise<string[]> {
    return namesOf(this.list(folder));
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const request = { Bucket: this.#link.bucket, Prefix: this.#link.prefix + (folder && `${folder}/`) };
    let ContinuationToken: string | undefined;
    do {
      const { Contents = [], NextContinuationToken } = await this.#link.ask(
        () => this.#link.client.send(new ListObjectsV2Command({ ...request, ContinuationToken }), this.#link.sending),
        (page) => !page.Contents?.length,
      );
      for (const { Key = '', Size = 0 } of Contents) {
        // A web console makes these to stand for folders.
        if (!Key.endsWith('/')) yield { name: Key.slice(this.#link.prefix.length), size: Size };
      }
      ContinuationToken = NextContinuationToken;
    } while (ContinuationToken);
  }

  #put(name: string, parts: readonly Buffer[], IfNoneMatch: '*' | undefined): Promise<unknown> {
    const Body = parts.length === 1 ? defined(parts[0]) : Buffer.concat(parts);
    debug('PUT %s, %d bytes', name, Body.length);
    const ContentMD5 = hash('md5', Body, 'base64');
    return this.#link.client.send(
      new PutObjectCommand({ ...this.#link.placeOf(name), Body, ContentMD5, IfNoneMatch }),
      this.#link.sending,
    );
  }
}
