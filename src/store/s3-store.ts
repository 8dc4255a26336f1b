import { hash } from 'node:crypto';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
} from '@aws-sdk/client-s3';
import createDebug from 'debug';
import { forEachInParallel, sharedAmongWaiters } from '../util/async.js';
import { defined, toError } from '../util/errors.js';
import { namesOf, type ByteRange, type ObjectStore, type StoredObject } from './object-store.js';
import type { Patience } from './patience.js';
import { presenceOf, TAKEN_AS_PRESENT, type Landmarks } from './presence.js';
import { connect, explain, MAX_CONNECTIONS, statusOf, type S3Server } from './s3-server.js';

const debug = createDebug('varve:s3');

const STATUS = { notFound: 404, preconditionFailed: 412, rangeNotSatisfiable: 416 };

/** Objects below a prefix of a bucket. The server must honour `If-None-Match: *`, and list what it has at once. */
export class S3Store implements ObjectStore {
  readonly #client: S3Client;
  readonly #patience: Patience;
  readonly #url: string;
  readonly #bucket: string;
  readonly #prefix: string;
  #assertPresent = TAKEN_AS_PRESENT;

  /** `s3://BUCKET` or `s3://BUCKET/PREFIX`. */
  constructor(url: string, server: S3Server, patience: Patience) {
    const [bucket = '', ...folders] = url.slice('s3://'.length).split('/').filter(Boolean);
    this.#client = connect(server);
    this.#patience = patience;
    this.#url = url;
    this.#bucket = bucket;
    this.#prefix = folders.map((folder) => `${folder}/`).join('');
  }

  /** From now on, a server that answers with an empty bucket or another one is away. */
  expect(landmarks: Landmarks): void {
    const read = (name: string): Promise<Buffer | undefined> =>
      this.#get(name).catch((error: unknown) => {
        // A server that is starting up may not have its buckets yet.
        if (toError(error).name === 'NoSuchBucket') return undefined;
        throw explain(error, this.#url);
      });
    this.#assertPresent = sharedAmongWaiters(presenceOf({ read }, landmarks));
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
    return this.#ask(create, () => true);
  }

  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    await this.#ask(
      () => this.#put(name, parts, undefined),
      () => false,
    );
  }

  async remove(names: readonly string[]): Promise<void> {
    const removeOne = (name: string): Promise<unknown> =>
      this.#client.send(new DeleteObjectCommand(this.#placeOf(name)), this.#sending);
    await forEachInParallel(names, MAX_CONNECTIONS, (name) =>
      this.#ask(
        () => removeOne(name),
        () => true,
      ),
    );
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#ask(
      () => this.#get(name, range),
      (bytes) => bytes === undefined,
    );
  }

  has(name: string): Promise<boolean> {
    const head = async (): Promise<boolean> => {
      try {
        await this.#client.send(new HeadObjectCommand(this.#placeOf(name)), this.#sending);
        return true;
      } catch (error) {
        if (statusOf(error) === STATUS.notFound) return false;
        throw error;
      }
    };
    return this.#ask(head, (isThere) => !isThere);
  }

  names(folder: string): Promise<string[]> {
    return namesOf(this.list(folder));
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const request = { Bucket: this.#bucket, Prefix: this.#prefix + (folder && `${folder}/`) };
    let ContinuationToken: string | undefined;
    do {
      const { Contents = [], NextContinuationToken } = await this.#ask(
        () => this.#client.send(new ListObjectsV2Command({ ...request, ContinuationToken }), this.#sending),
        (page) => !page.Contents?.length,
      );
      for (const { Key = '', Size = 0 } of Contents) {
        // A web console makes these to stand for folders.
        if (!Key.endsWith('/')) yield { name: Key.slice(this.#prefix.length), size: Size };
      }
      ContinuationToken = NextContinuationToken;
    } while (ContinuationToken);
  }

  close(): void {
    this.#patience.giveUp();
    this.#client.destroy();
  }

  get #sending(): { abortSignal: AbortSignal } {
    return { abortSignal: this.#patience.signal };
  }

  /** `needsProof` tells the answers that any empty bucket would give too. */
  #ask<T>(request: () => Promise<T>, needsProof: (answer: T) => boolean): Promise<T> {
    return this.#patience.run(async (isRepeat) => {
      try {
        if (isRepeat) await this.#assertPresent();
        const answer = await request();
        if (needsProof(answer)) await this.#assertPresent();
        return answer;
      } catch (error) {
        if (toError(error).name === 'NoSuchBucket') await this.#assertPresent();
        throw explain(error, this.#url);
      }
    });
  }

  #placeOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + name };
  }

  async #get(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const span = range && (range.offset < 0 ? range.offset : `${range.offset}-${range.offset + range.length - 1}`);
    debug('GET %s %s', name, span ?? '');
    try {
      const command = new GetObjectCommand({ ...this.#placeOf(name), Range: range && `bytes=${span}` });
      const { Body } = await this.#client.send(command, this.#sending);
      const bytes = await defined(Body).transformToByteArray();
      return Buffer.from(bytes.buffer, bytes.byteOffset, Math.min(bytes.length, range?.length ?? Infinity));
    } catch (error) {
      if (toError(error).name === 'NoSuchKey') return undefined;
      if (statusOf(error) === STATUS.rangeNotSatisfiable) return Buffer.alloc(0);
      throw error;
    }
  }

  #put(name: string, parts: readonly Buffer[], IfNoneMatch: '*' | undefined): Promise<unknown> {
    const Body = Buffer.concat(parts);
    debug('PUT %s, %d bytes', name, Body.length);
    const ContentMD5 = hash('md5', Body, 'base64');
    return this.#client.send(
      new PutObjectCommand({ ...this.#placeOf(name), Body, ContentMD5, IfNoneMatch }),
      this.#sending,
    );
  }
}
