import { createCipheriv, hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { KIB } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run } from './commands.js';
import { sdkReleases } from './public-data.js';
import type { Version } from './engine.js';

/** The states of a dataset, one for each backup. */
export type Workload = () => AsyncIterable<Version> | Iterable<Version>;

export class Chance {
  readonly #stream;

  constructor(seed: string) {
    this.#stream = createCipheriv('aes-256-ctr', hash('sha256', seed, 'buffer'), Buffer.alloc(16));
  }

  bytes(length: number): Buffer {
    return this.#stream.update(Buffer.alloc(length));
  }

  below(limit: number): number {
    return this.bytes(4).readUInt32LE() % limit;
  }
}

/** Files of 32 KiB on average that do not compress. For each backup 1% are replaced, and 2% get 2 KiB inserted. */
export function changingTree(backups: number, fileCount = 1500): Workload {
  return function* () {
    const chance = new Chance('tree');
    const files = new Map<string, Buffer>();
    const addFile = (): unknown =>
      files.set(
        `${chance.below(30)}/${chance.bytes(5).toString('hex')}`,
        chance.bytes(4 * KIB + chance.below(56 * KIB)),
      );
    const anyPath = (): string => defined([...files.keys()][chance.below(files.size)]);
    while (files.size < fileCount) addFile();
    for (let backup = 0; backup < backups; backup++) {
      yield files;
      for (let count = 0; count < fileCount / 100; count++) {
        files.delete(anyPath());
        addFile();
        for (const path of [anyPath(), anyPath()]) {
          const bytes = defined(files.get(path));
          const at = chance.below(bytes.length);
          files.set(path, Buffer.concat([bytes.subarray(0, at), chance.bytes(2 * KIB), bytes.subarray(at)]));
        }
      }
    }
  };
}

/** A 32 MiB image in blocks of 64 KiB, a fifth of them copies of others. For each backup 2% of them change. */
export function diskImage(backups: number): Workload {
  const [blockBytes, blockCount] = [64 * KIB, 512];
  return function* () {
    const chance = new Chance('image');
    const image = chance.bytes(blockCount * blockBytes);
    const change = (isCopy: boolean): void => {
      const from = chance.below(blockCount) * blockBytes;
      (isCopy ? image.subarray(from, from + blockBytes) : chance.bytes(blockBytes)).copy(
        image,
        chance.below(blockCount) * blockBytes,
      );
    };
    for (let count = 0; count < blockCount / 4; count++) change(true);
    for (let backup = 0; backup < backups; backup++) {
      yield new Map([['disk.img', Buffer.from(image)]]);
      for (let count = 0; count < blockCount / 50; count++) change(count % 5 === 0);
    }
  };
}

export const sdkFiles: Workload = async function* () {
  for (const release of await sdkReleases()) {
    yield await inScratchFolder(async (work) => {
      await run('tar', ['xf', release, '-C', work]);
      const files = new Map<string, Buffer>();
      for (const entry of await readdir(work, { recursive: true, withFileTypes: true })) {
        const path = join(entry.parentPath, entry.name);
        if (entry.isFile()) files.set(relative(work, path), readFileSync(path));
      }
      return files;
    });
  }
};

export const sdkTars: Workload = async function* () {
  for (const release of await sdkReleases()) yield new Map([['sdk.tar', gunzipSync(await readFile(release))]]);
};

/** An SQLite table with an index. For each backup it gains 2,000 rows on 100,000, and one row in 500 is updated. */
export function growingDatabase(backups: number): Workload {
  const insert = (from: number, count: number): string => `insert into orders
    select value, value * 7919 % 5000, 'open', hex(sha3(value)), printf('%d boxes of part %d', value % 97, value * 31 % 4000)
    from generate_series(${from}, ${from + count - 1});`;
  return async function* () {
    let file: Buffer = Buffer.alloc(0);
    for (let backup = 0; backup < backups; backup++) {
      const sql =
        backup === 0
          ? `create table orders(id integer primary key, customer, state, token, note); create index by_customer on orders(customer); ${insert(0, 100_000)}`
          : `${insert(98_000 + 2000 * backup, 2000)} update orders set state = 'sent' where id * 7919 % 500 = ${backup};`;
      file = await inScratchFolder(async (work) => {
        await writeFile(join(work, 'db'), file);
        await run('sqlite3', [join(work, 'db'), sql]);
        return readFile(join(work, 'db'));
      });
      yield new Map([['orders.db', file]]);
    }
  };
}

/** Runs a workload once, so that several runs over it pay for that once. Equal files share their memory. */
export async function recorded(workload: Workload): Promise<Version[]> {
  const versions: Version[] = [];
  for await (const version of workload()) {
    const last = versions.at(-1);
    const shared = (path: string, bytes: Buffer): Buffer =>
      last?.get(path)?.equals(bytes) ? defined(last.get(path)) : bytes;
    versions.push(new Map([...version].map(([path, bytes]) => [path, shared(path, bytes)])));
  }
  return versions;
}
