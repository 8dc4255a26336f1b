import {
  GetObjectLockConfigurationCommand,
  GetObjectRetentionCommand,
  PutObjectRetentionCommand,
  type ObjectLockRetentionMode,
} from '@aws-sdk/client-s3';
import { forEachInParallel, ignore } from '../../util/async.js';
import { DAY_MS } from '../../util/duration.js';
import type { ObjectLocks } from '../object-locks.js';
import type { BucketLink } from './bucket-link.js';
import { MAX_CONNECTIONS, statusOf } from './s3-server.js';

/** The bucket has no such rule, the keys may not see it, or the server has never heard of Object Lock. */
const NO_RULE_STATUSES = [400, 403, 404, 405, 501];
/** The second is for a name that has a deletion as its newest version. */
const GONE_STATUSES = [404, 405];

/** S3's Object Lock, by the bucket's default retention. */
export class BucketLocks implements ObjectLocks {
  readonly #link: BucketLink;
  #rule: { readonly mode: ObjectLockRetentionMode; readonly periodMs: number } | undefined;

  constructor(link: BucketLink) {
    this.#link = link;
  }

  async periodMs(): Promise<number | undefined> {
    const { bucket, client, sending } = this.#link;
    const answer = await this.#link.ask(() =>
      client.send(new GetObjectLockConfigurationCommand({ Bucket: bucket }), sending).catch((error: unknown) => {
        if (!NO_RULE_STATUSES.includes(statusOf(error) ?? 0)) throw error;
      }),
    );
    const { Mode, Days = 0, Years = 0 } = answer?.ObjectLockConfiguration?.Rule?.DefaultRetention ?? {};
    this.#rule = Mode && { mode: Mode, periodMs: (Days + 365 * Years) * DAY_MS };
    return this.#rule?.periodMs;
  }

  extend(names: readonly string[]): Promise<void> {
    return forEachInParallel(names, MAX_CONNECTIONS, (name) => this.#link.ask(() => this.#extend(name)));
  }

  async #extend(name: string): Promise<void> {
    if (this.#rule === undefined) return;
    const { client, sending } = this.#link;
    // A lock cannot be taken back, so the time is the server's. It refuses a request that is signed with another.
    const nowMs = Date.now() + client.config.systemClockOffset;
    const Retention = { Mode: this.#rule.mode, RetainUntilDate: new Date(nowMs + this.#rule.periodMs) };
    const place = this.#link.placeOf(name);
    try {
      await client.send(new PutObjectRetentionCommand({ ...place, Retention }), sending);
    } catch (error) {
      if (GONE_STATUSES.includes(statusOf(error) ?? 0)) return;
      // One that lasts longer already cannot be shortened.
      const present = await client.send(new GetObjectRetentionCommand(place), sending).catch(ignore);
      if ((present?.Retention?.RetainUntilDate?.getTime() ?? 0) < nowMs + this.#rule.periodMs - DAY_MS / 24)
        throw error;
    }
  }
}
