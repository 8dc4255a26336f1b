import { statfsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RangeOptions, RocksIterator } from '@nxtedition/rocksdb';
import createDebug from 'debug';
import { ignore } from '../util/async.js';
import { ByteWriter, KIB, MIB, sumOf } from '../util/bytes.js';
import { defined, UserError } from '../util/errors.js';
import { WorkerClient } from '../util/worker-calls.js';
import { writeBatch } from './batch-writing.js';
import { isBulk, lookUpInBulk, type BulkSource, type TableScan } from './bulk-lookup.js';
import { encodeChange, type Change, type Database, type FrozenView, type PackedChanges, type Row } from './database.js';
import { assertNotDamaged, noteIndexDamage } from './index-damage.js';
import { isOfChunks } from './keys.js';
import { loadRocks, type Rocks } from './rocks-binding.js';
import type { WriterApi } from './writer-worker.js';

const debug = createDebug('varve:index');

type Level = InstanceType<Rocks['RocksLevel']>;

const MAX_MEMTABLE_BYTES = 64 * MIB;

/** An open folder. */
export interface IndexFolder {
  /** It leads to that folder for as long as it is open. */
  readonly path: string;
  /** For messages. */
  readonly name: string;
  close(): void;
}

function openLevel(path: string, createIfMissing = false): Promise<Level> {
  const { blocks, bsize } = statfsSync(path);
  return loadRocks().RocksLevel.open(path, {
    ...OPTIONS,
    createIfMissing,
    // What is in memory is in the write-ahead log too, and a flush needs as much room again.
    memtableMemoryBudget: Math.max(MIB, Math.min(MAX_MEMTABLE_BYTES, Math.floor((blocks * bsize) / 16) || Infinity)),
  });
}

const OPTIONS = {
  compaction: 'level',
  cacheSize: 32 * MIB,
  optimize: 'point-lookup',
  // The deep levels still get zstd, but no dictionary, which fingerprints only pay for.
  compression: false,
  // The bulk of the write-ahead log is fingerprints and finished frames, which do not compress.
  walCompression: false,
};

const BINARY: RangeOptions = { keyEncoding: 'buffer', valueEncoding: 'buffer', fillCache: true };
/** The thread waits for each part, so they must not be larger. */
const SCANNING = { fillCache: false, asyncIO: false, readaheadSize: 4 * MIB };
const ROWS_PER_STEP = 32;
/** It sorts among the others, so that its table overlaps theirs. */
const UNUSED_KEY = 'g';
const MAX_TIDY_MS = 2000;
const MAX_BLOCKING_BYTES = 16 * KIB;

function keyBytes(key: string): Buffer {
  return Buffer.from(key, 'latin1');
}

/** The binding answers null for a lookup that RocksDB gave up on. That must never pass for "absent". */
function completed(value: Buffer | undefined | null): Buffer | undefined {
  if (value === null) throw new Error('RocksDB aborted a lookup');
  return value;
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

type Guard = <T>(read: () => T) => T;

/** The binding has no snapshots, but an iterator holds one for as long as it is open. */
class IteratorView implements FrozenView {
  readonly #iterator: RocksIterator;
  readonly #guard: Guard;

  constructor(iterator: RocksIterator, guard: Guard) {
    this.#iterator = iterator;
    this.#guard = guard;
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return this.#guard(() => this.#getMany(keys));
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
    return this.#guard(() => scanWith(this.#iterator, prefix, after, limit));
  }

  close(): Promise<void> {
    return this.#iterator.close();
  }
}

function isCompacting(level: Level): boolean {
  return ['compaction-pending', 'num-running-compactions'].some((name) => level.getProperty(`rocksdb.${name}`) !== '0');
}

/**
 * The write-ahead log and the newest tables hold every version of every row. The binding can neither flush nor compact, but
 * opening turns the log into a table, and a second new table starts a compaction.
 */
async function tidy(path: string): Promise<void> {
  const flushed = await openLevel(path);
  await flushed.del(UNUSED_KEY).finally(() => flushed.close());

  const compacting = await openLevel(path);

  for (const deadline = performance.now() + MAX_TIDY_MS; isCompacting(compacting) && performance.now() < deadline;)
    await sleep(5);
  await compacting.close();
}

/** A thread that writes to databases. */
export type IndexWriter = WorkerClient<WriterApi>;

export function newIndexWriter(): IndexWriter {
  return new WorkerClient(new URL('./writer-worker.js', import.meta.url));
}

export interface RocksOptions {
  readonly isReopening?: boolean;
  /** One that outlives the database, for one who opens many. */
  readonly writer?: IndexWriter | undefined;
}

/** Reads on the calling thread. Writes go to a worker, because the binding blocks until they are synced. */
export class RocksDatabase implements Database, BulkSource {
  readonly #level: Level;
  readonly #writer: IndexWriter;
  readonly #ownsWriter: boolean;
  readonly #handle: bigint;
  readonly #folder: IndexFolder;
  readonly #lookups = new Set<Promise<unknown>>();
  #writtenBytes = 0;
  #fingerprintBytes = 0;
  #lastBatchBytes = 0;
  /** What the last batch had beside packed changes. The next is likely to need as much. */
  #lastOtherBytes = 0;
  /** Until the worker has been given a write, which a later one must not overtake. */
  #mayBlock: boolean;
  #isClosed = false;

  private constructor(folder: IndexFolder, level: Level, { isReopening, writer }: RocksOptions) {
    this.#mayBlock = !isReopening;
    this.#folder = folder;
    this.#level = level;
    this.#handle = level.handle;
    this.#ownsWriter = writer === undefined;
    this.#writer = writer ?? newIndexWriter();
    // If this fails, so does every write.
    this.#writer.call('attach', this.#handle).catch(ignore);
  }

  /** It closes the folder, also if it fails. */
  static async open(
    place: IndexFolder | string,
    { isReopening = false, writer }: RocksOptions = {},
  ): Promise<RocksDatabase> {
    const folder = typeof place === 'string' ? { path: place, name: place, close: ignore } : place;
    try {
      assertNotDamaged(folder.path);
      return new RocksDatabase(folder, await openLevel(folder.path, !isReopening), { isReopening, writer });
    } catch (error) {
      // A file that is missing just after an outage may only be away.
      const explained = noteIndexDamage(folder, error, { isOpening: !isReopening });
      folder.close();
      throw explained;
    }
  }

  /** For files of varve's own, beside RocksDB's. */
  get folder(): string {
    return this.#folder.path;
  }

  get tableBytes(): number {
    return this.#read(() => Number(this.#level.getProperty('rocksdb.live-sst-files-size')));
  }

  get isCompacting(): boolean {
    return isCompacting(this.#level);
  }

  /** What it must write as tables when it is next opened. */
  get unflushedBytes(): number {
    // RocksDB stops counting in the middle of the batch that fills a memtable, until the next write.
    return Number(this.#level.getProperty('rocksdb.cur-size-all-mem-tables')) + this.#lastBatchBytes;
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return this.#read(() => this.#level._getManySync(keys.map(keyBytes)).map(completed));
  }

  getManyAsync(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const lookup = isBulk(keys) ? lookUpInBulk(this, keys) : this.getEach(keys);
    this.#lookups.add(lookup);
    return lookup.finally(() => this.#lookups.delete(lookup));
  }

  async getEach(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const lookup = this.#read(() => this.#level._getManyAsync(keys.map(keyBytes)));
    return (await lookup.catch(this.#rethrow)).map(completed);
  }

  startScan(): TableScan {
    const iterator = this.#read(() => this.#level.iterator({ ...BINARY, ...SCANNING }));
    const find = (key: string): Buffer | undefined => {
      const { value: row } = rowsFrom(iterator, key, 1).next();
      return row?.[0] === key ? row[1] : undefined;
    };
    return { find: (key) => this.#read(() => find(key)), close: () => iterator.close() };
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    return this.#read(() => {
      // The bound keeps RocksDB from wading through deleted rows beyond the prefix. No key is this long.
      const iterator = this.#level.iterator({ ...BINARY, lt: keyBytes(prefix + '\xff'.repeat(256)) });
      try {
        return scanWith(iterator, prefix, after, limit);
      } finally {
        void iterator.close();
      }
    });
  }

  /** All of them as one batch. */
  async write(changes: Iterable<Change>, packed: readonly PackedChanges[] = [], ...more: Change[]): Promise<void> {
    const packedBytes = sumOf(packed, ({ encoded }) => encoded.length);
    this.#fingerprintBytes += sumOf(packed, ({ prefix, encoded }) => (isOfChunks(prefix) ? encoded.length : 0));
    // Larger than Node's buffer pool, so the memory is this batch's own and can move to the worker.
    const writer = new ByteWriter(64 * KIB + packedBytes + this.#lastOtherBytes);
    for (const { encoded } of packed) writer.bytes(encoded);
    for (const part of [changes, more]) for (const change of part) encodeChange(writer, change);
    const { length } = writer;
    this.#lastOtherBytes = length - packedBytes;
    debug('writing %d bytes', length);
    this.#writtenBytes += length;
    await this.#writeBatch(writer.finish()).catch(this.#rethrow);
    this.#lastBatchBytes = length;
  }

  freeze(): FrozenView {
    return new IteratorView(this.#level.iterator({ ...BINARY, highWaterMarkBytes: 256 * KIB }), this.#read);
  }

  async close({ tidies = true } = {}): Promise<void> {
    this.#isClosed = true;
    try {
      await Promise.allSettled(this.#lookups);
      await this.#writer.call('detach', this.#handle);
      if (this.#ownsWriter) await this.#writer.close();
      await this.#level.close();
      // The index is whole without this, so a failure, as on a full disk, is no error.
      if (tidies && this.#isWorthTidying) await tidy(this.#folder.path).catch(ignore);
    } finally {
      this.#folder.close();
    }
  }

  /** The bytes start an ArrayBuffer, which goes with them. */
  async #writeBatch(bytes: Buffer): Promise<void> {
    // Opening a repository writes a few rows, and would wait longer for the worker than for the disk.
    if (this.#mayBlock && !this.#writer.isReady && bytes.length < MAX_BLOCKING_BYTES)
      return writeBatch(this.#level._chainedBatch(), bytes);
    this.#mayBlock = false;
    await this.#writer.call('write', {
      handle: this.#handle,
      batch: bytes.buffer as ArrayBuffer,
      length: bytes.length,
    });
  }

  /** A fingerprint is written once. Where there are many, the log has mostly new rows, and would hardly shrink. */
  get #isWorthTidying(): boolean {
    return this.#writtenBytes > Math.max(MIB, 5 * this.#fingerprintBytes);
  }

  /** The binding checks nothing: a read after the close would use freed memory. */
  readonly #read: Guard = (read) => {
    if (this.#isClosed)
      throw new UserError('FAILED', 'the index was closed meanwhile, after a failure of its disk', 'try again');
    try {
      return read();
    } catch (error) {
      return this.#rethrow(error);
    }
  };

  readonly #rethrow = (error: unknown): never => {
    throw noteIndexDamage(this.#folder, error);
  };
}
