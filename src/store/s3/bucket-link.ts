import type { S3Client } from '@aws-sdk/client-s3';
import { toError } from '../../util/errors.js';
import type { Patience } from '../patience.js';
import { callWithProof, TAKEN_AS_PRESENT, type AssertPresent } from '../presence.js';
import { connect, explain, type S3Server } from './s3-server.js';

/** The way to one prefix of a bucket. */
export class BucketLink {
  readonly client: S3Client;
  readonly url: string;
  readonly bucket: string;
  /** Empty, or with a slash at the end. */
  readonly prefix: string;
  readonly #patience: Patience;
  #assertPresent = TAKEN_AS_PRESENT;

  /** `s3://BUCKET` or `s3://BUCKET/PREFIX`. */
  constructor(url: string, server: S3Server, patience: Patience) {
    const [bucket = '', ...folders] = url.slice('s3://'.length).split('/').filter(Boolean);
    this.client = connect(server);
    this.url = url;
    this.bucket = bucket;
    this.prefix = folders.map((folder) => `${folder}/`).join('');
    this.#patience = patience;
  }

  /** The options of every request. */
  get sending(): { abortSignal: AbortSignal } {
    return { abortSignal: this.#patience.signal };
  }

  placeOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + name };
  }

  checkPresenceWith(assertPresent: AssertPresent): void {
    this.#assertPresent = assertPresent;
  }

  /** Repeats a request while the server is away. */
  ask<T>(request: () => Promise<T>, needsProof?: (answer: T) => boolean): Promise<T> {
    return this.#patience.run(async (isRepeat) => {
      try {
        return await callWithProof(this.#assertPresent, isRepeat, request, needsProof);
      } catch (error) {
        if (toError(error).name === 'NoSuchBucket') await this.#assertPresent();
        throw explain(error, this.url);
      }
    });
  }

  close(): void {
    this.#patience.giveUp();
    this.client.destroy();
  }
}
