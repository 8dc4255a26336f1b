import { setTimeout as sleep } from 'node:timers/promises';
import type { RangeOptions, RocksIterator } from '@nxtedition/rocksdb';
import createDebug from 'debug';
import { loadNative } from '../native/load.js';
import { ignore } from '../support/async.js';
import { ByteWriter, KIB, MIB } from '../support/bytes.js';
import { defined, toError } from '../support/errors.js';
import { WorkerClient } from '../support/worker-calls.js';
import type { Database, FrozenView, Row, Value } from './database.js';
import { assertNotDamaged, noteIndexDamage } from './index-damage.js';
import type { WriterApi } from './writer-worker.js';

const debug = createDebug('varve:index');

type Rocks = typeof import('@nxtedition/rocksdb');
type Level = InstanceType<Rocks['RocksLevel']>;

function openLevel(path: string): Promise<Level> {
  return loadNative<Rocks>('RocksDB').RocksLevel.open(path, OPTIONS);
}

const OPTIONS = {
  createIfMissing: true,
  compaction: 'level',
  memtableMemoryBudget: 64 * MIB,
  cacheSize: 32 * MIB,
  optimize: 'point-lookup',
  // The bulk of the log is fingerprints and finished frames, which do not compress.
  walCompression: false,
};

const BINARY: RangeOptions = { keyEncoding: 'buffer', valueEncoding: 'buffer', fillCache: true };
const ROWS_PER_STEP = 32;
/** It sorts among the others, so that its table overlaps theirs. */
const UNUSED_KEY = 'g';
const MAX_TIDY_MS = 2000;

function keyBytes(key: string): Buffer {
  return Buffer.from(key, 'latin1');
}

/** The binding answers null for a lookup that RocksDB gave up on. That must never pass for "absent". */
function completed(value: Buffer | undefined | null): Buffer | undefined {
  if (value === null) throw new Error('RocksDB aborted a lookup');
  return value;
}

function watchForDamage<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw noteIndexDamage(path, error);
  }
}

function* rowsFrom(iterator: RocksIterator, start: string, rowsPerStep: number): Generator<Row, undefined> {
  iterator._seekSync(keyBytes(start));
  for (;;) {
    const { rows, finished } = iterator._nextvSync(rowsPerStep);
    for (let index = 0; index < rows.length; index += 2) {
      yield [defined(rows[index]).toString('latin1'), defined(rows[index + 1])];
    }
    if (finished) return;
  }
}

function scanWith(iterator: RocksIterator, prefix: string, after: string, limit: number): Row[] {
  const found: Row[] = [];
  for (const [key, value] of rowsFrom(iterator, `${prefix}${after}\0`, Math.min(limit, ROWS_PER_STEP))) {
    if (!key.startsWith(prefix)) break;
    if (found.push([key.slice(prefix.length), value]) === limit) break;
  }
  return found;
}

/** The binding has no snapshots, but an iterator holds one for as long as it is open. */
class IteratorView implements FrozenView {
  readonly #iterator: RocksIterator;
  readonly #path: string;

  constructor(iterator: RocksIterator, path: string) {
    this.#iterator = iterator;
    this.#path = path;
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return watchForDamage(this.#path, () => this.#getMany(keys));
  }

  #getMany(keys: readonly string[]): (Buffer | undefined)[] {
    // The keys asked for together are mostly neighbours, and a step is far cheaper than a seek.
    const found = new Map<string, Buffer>();
    let lastSeen = '';
    for (const [position, key] of keys.toSorted().entries()) {
      if (key <= lastSeen) continue;
      const rowCount = Math.min(keys.length - position, ROWS_PER_STEP);
      let seen = 0;
      for (const [rowKey, value] of rowsFrom(this.#iterator, key, rowCount)) {
        found.set(rowKey, value);
        lastSeen = rowKey;
        if (++seen === rowCount) break;
      }
    }
    return keys.map((key) => found.get(key));
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    return watchForDamage(this.#path, () => scanWith(this.#iterator, prefix, after, limit));
  }

  close(): Promise<void> {
    return this.#iterator.close();
  }
}

/**
 * The log and the newest tables hold every version of every row. The binding can neither flush nor compact, but
 * opening turns the log into a table, and a second new table starts a compaction.
 */
async function tidy(path: string): Promise<void> {
  const flushed = await openLevel(path);
  await flushed.del(UNUSED_KEY).finally(() => flushed.close());

  const compacting = await openLevel(path);
  const isBusy = (): boolean =>
    ['compaction-pending', 'num-running-compactions'].some((name) => compacting.getProperty(`rocksdb.${name}`) !== '0');
  for (const deadline = performance.now() + MAX_TIDY_MS; isBusy() && performance.now() < deadline;) await sleep(5);
  await compacting.close();
}

/** Reads on the calling thread. Writes go to a worker, because the binding blocks until they are synced. */
export class RocksDatabase implements Database {
  readonly #level: Level;
  readonly #writer: WorkerClient<WriterApi>;

  readonly #path: string;
  readonly #afterClose: () => void;
  #writtenBytes = 0;

  private constructor(path: string, level: Level, afterClose: () => void) {
    this.#afterClose = afterClose;
    this.#path = path;
    this.#level = level;
    this.#writer = new WorkerClient(new URL('./writer-worker.js', import.meta.url), level.handle);
  }

  static async open(path: string, afterClose = ignore): Promise<RocksDatabase> {
    assertNotDamaged(path);
    const level = await openLevel(path).catch((error) =>
      Promise.reject(toError(noteIndexDamage(path, error, { isOpening: true }))),
    );
    return new RocksDatabase(path, level, afterClose);
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return watchForDamage(this.#path, () => this.#level._getManySync(keys.map(keyBytes)).map(completed));
  }

  async getManyAsync(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return (await this.#level._getManyAsync(keys.map(keyBytes)).catch(this.#rethrow)).map(completed);
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    // The bound keeps RocksDB from wading through deleted rows beyond the prefix. No key is this long.
    const iterator = this.#level.iterator({ ...BINARY, lt: keyBytes(prefix + '\xff'.repeat(256)) });
    try {
      return watchForDamage(this.#path, () => scanWith(iterator, prefix, after, limit));
    } finally {
      void iterator.close();
    }
  }

  async write(changes: Iterable<readonly [string, Value | undefined]>): Promise<void> {
    // Larger than Node's buffer pool, so the memory is this batch's own and can move to the worker.
    const writer = new ByteWriter(64 * KIB);
    for (const [key, value] of changes) {
      writer.name(key).varint(value === undefined ? 0 : 1);
      if (typeof value === 'string') writer.name(value);
      else if (value) writer.blob(value);
    }
    debug('writing %d bytes', writer.length);
    this.#writtenBytes += writer.length;
    await this.#writer
      .call('write', { batch: writer.finish().buffer as ArrayBuffer, length: writer.length })
      .catch(this.#rethrow);
  }

  freeze(): FrozenView {
    return new IteratorView(this.#level.iterator({ ...BINARY, highWaterMarkBytes: 256 * KIB }), this.#path);
  }

  async close(): Promise<void> {
    try {
      await this.#writer.close();
      await this.#level.close();
      // The index is whole without this, so a failure, as on a full disk, is no error.
      if (this.#writtenBytes > MIB) await tidy(this.#path).catch(ignore);
    } finally {
      this.#afterClose();
    }
  }

  readonly #rethrow = (error: unknown): never => {
    throw noteIndexDamage(this.#path, error);
  };
}
