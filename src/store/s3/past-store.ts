import { ListObjectVersionsCommand } from '@aws-sdk/client-s3';
import { UserError } from '../../util/errors.js';
import type { ByteRange, ObjectStore, StoredObject } from '../object-store.js';
import type { BucketLink } from './bucket-link.js';
import { getObject } from './s3-store.js';

interface Version {
  readonly id: string | undefined;
  readonly timeMs: number;
  /** Undefined for a deletion. */
  readonly size: number | undefined;
}

/** For each name, the last version up to a time. The server dates them, so no holder of the keys can. */
async function versionsAt(link: BucketLink, timeMs: number): Promise<Map<string, Version>> {
  const chosen = new Map<string, Version>();
  const request = { Bucket: link.bucket, Prefix: link.prefix };
  for (let after: object | undefined = {}; after;) {
    const command: ListObjectVersionsCommand = new ListObjectVersionsCommand({ ...request, ...after });
    const page = await link.ask(() => link.client.send(command, link.sending));
    const deletions = (page.DeleteMarkers ?? []).map((marker) => ({ ...marker, Size: undefined }));
    // Each list has the newest first. Where the times are equal, only the very last is known for sure.
    for (const { Key = '', VersionId, LastModified, IsLatest, Size } of [...(page.Versions ?? []), ...deletions]) {
      const [name, ownMs] = [Key.slice(link.prefix.length), LastModified?.getTime() ?? Infinity];
      if (ownMs <= timeMs && (IsLatest || ownMs > (chosen.get(name)?.timeMs ?? -Infinity)))
        chosen.set(name, { id: VersionId, timeMs: ownMs, size: Size });
    }
    after = page.IsTruncated ? { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker } : undefined;
  }
  return chosen;
}

/** A versioned bucket as it was at some time. It can only be read. */
export class PastStore implements ObjectStore {
  readonly #link: BucketLink;
  readonly #time: string;
  readonly #versions: ReadonlyMap<string, Version>;

  private constructor(link: BucketLink, time: string, versions: ReadonlyMap<string, Version>) {
    this.#link = link;
    this.#time = time;
    this.#versions = new Map([...versions].filter(([, { size }]) => size !== undefined));
  }

  /** `time` is in ISO 8601. */
  static async open(link: BucketLink, time: string): Promise<PastStore> {
    const store = new PastStore(link, time, await versionsAt(link, Date.parse(time)));
    if (store.#versions.size > 0) return store;
    throw new UserError(
      'NOT_FOUND',
      `${link.url} has nothing from ${time} or before`,
      'check the time, and that the bucket keeps versions',
    );
  }

  readonly refuse = (): Promise<never> =>
    Promise.reject(
      new UserError(
        'READ_ONLY',
        `this is ${this.#link.url} as of ${this.#time}, which cannot be changed`,
        'mount it with --read-only, restore from it, or copy it to a new repository',
      ),
    );

  readonly create = this.refuse;
  readonly replace = this.refuse;
  readonly remove = this.refuse;

  async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const version = this.#versions.get(name);
    return version && (await this.#link.ask(() => getObject(this.#link, name, range, version.id)));
  }

  has(name: string): Promise<boolean> {
    return Promise.resolve(this.#versions.has(name));
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    for (const name of await this.names(folder)) yield { name, size: this.#versions.get(name)?.size ?? 0 };
  }

  names(folder: string): Promise<string[]> {
    return Promise.resolve([...this.#versions.keys()].filter((name) => folder === '' || name.startsWith(`${folder}/`)));
  }
}
