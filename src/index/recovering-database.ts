import { closeSync, constants, fsyncSync, openSync, rmSync, statfsSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import createDebug from 'debug';
import { ignore, SerialQueue } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { describeError, isOutOfSpace, toError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { Change, Database, FrozenView, PackedChanges, Row } from './database.js';
import { IndexDamageError, IndexReplacedError } from './index-damage.js';
import { RocksDatabase, type IndexFolder, type IndexWriter } from './rocks-database.js';
import { markAfter, markIn, markRow, noteSynced, reportLostWrites, type WriteMark } from './write-mark.js';

const debug = createDebug('varve:index');

const RETRY_AFTER_MS = 2000;
const PROBE_FILE = 'PROBE';
const PROBE_BYTES = 64 * 1024;

/** Where an index lives. */
export interface IndexHome {
  readonly path: string;
  readonly log: Log;
  readonly clock: Clock;
  readonly writer?: IndexWriter | undefined;
  /** Throws unless the repository is there. Afterwards this process has its lock, also if the disk is a new mount. */
  reenter(): Promise<void>;
  /** Opens the folder that is at `path` now. */
  openFolder(): IndexFolder;
}

/** Throws unless a folder takes a durable write. */
function probe(folder: string): void {
  const path = join(folder, PROBE_FILE);
  const file = openSync(path, constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  try {
    for (let written = 0; written < PROBE_BYTES;) written += writeSync(file, Buffer.alloc(PROBE_BYTES - written));
    fsyncSync(file);
  } finally {
    closeSync(file);
    rmSync(path, { force: true });
  }
}

/**
 * After one failed write RocksDB refuses all others, and after an unplug its files lead nowhere. This opens it again
 * once its disk works, and goes on only if it is as this process left it.
 */
export class RecoveringDatabase implements Database {
  readonly #home: IndexHome;
  /** Writes and reopenings. */
  readonly #queue = new SerialQueue();
  #rocks: RocksDatabase | undefined;
  /** Why it must be opened again. */
  #failure: Error | undefined;
  #written: WriteMark | undefined;
  /** The writes that have failed since. Any of them may be on the disk all the same. */
  #inDoubt: WriteMark[] = [];
  #cancelRetry: (() => void) | undefined;
  #isClosed = false;

  private constructor(home: IndexHome, rocks: RocksDatabase) {
    this.#home = home;
    this.#rocks = rocks;
    this.#written = markIn(rocks);
    reportLostWrites(rocks.folder, this.#written, home.log);
  }

  static async open(home: IndexHome): Promise<RecoveringDatabase> {
    const rocks = await RocksDatabase.open(home.openFolder(), { writer: home.writer });
    try {
      return new RecoveringDatabase(home, rocks);
    } catch (error) {
      await rocks.close();
      throw error;
    }
  }

  get unflushedBytes(): number {
    return this.#rocks?.unflushedBytes ?? 0;
  }

  get tableBytes(): number {
    return this.#rocks?.tableBytes ?? 0;
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return this.#read((rocks) => rocks.getMany(keys));
  }

  async getManyAsync(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (this.#rocks === undefined) await this.#queue.idle();
    return this.#read((rocks) => rocks.getManyAsync(keys)).catch((error: unknown) => {
      throw this.#noteFailure(error);
    });
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    return this.#read((rocks) => rocks.scan(prefix, after, limit));
  }

  freeze(): FrozenView {
    return this.#read((rocks) => rocks.freeze());
  }

  write(changes: Iterable<Change>, packed?: readonly PackedChanges[]): Promise<void> {
    return this.#queue.run(async () => {
      await this.#recover();
      const mark = markAfter(this.#written, this.#home.clock.now());
      this.#inDoubt.push(mark);
      const rocks = this.#read((open) => open);
      await rocks.write(changes, packed, markRow(mark)).catch((error: unknown) => {
        throw this.#noteFailure(error);
      });
      [this.#written, this.#inDoubt] = [mark, []];
      noteSynced(rocks.folder, mark);
    });
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelRetry?.();
    return this.#queue.run(() => this.#rocks?.close().catch(this.#failure ? ignore : undefined));
  }

  #read<T>(read: (rocks: RocksDatabase) => T): T {
    if (this.#rocks === undefined) throw this.#failure ?? new Error('the index is not open');
    try {
      return read(this.#rocks);
    } catch (error) {
      throw this.#noteFailure(error);
    }
  }

  #noteFailure(error: unknown): unknown {
    if (!(this.#failure instanceof IndexDamageError)) this.#failure = toError(error);
    if (this.#cancelRetry || this.#isClosed || this.#failure instanceof IndexDamageError) return error;
    this.#cancelRetry = this.#home.clock.after(RETRY_AFTER_MS, () => {
      this.#cancelRetry = undefined;
      this.#queue.run(() => this.#recover()).catch((cause) => debug('not reopened: %s', describeError(cause)));
    });
    return error;
  }

  async #recover(): Promise<void> {
    if (this.#failure instanceof IndexReplacedError) throw this.#failure;
    if (this.#failure === undefined || this.#failure instanceof IndexDamageError) return;
    try {
      await this.#reopen(this.#failure);
    } catch (error) {
      throw this.#noteFailure(error);
    }
    this.#failure = undefined;
    this.#home.log.event('the index has been opened again');
  }

  async #reopen(failure: Error): Promise<void> {
    await this.#home.reenter();
    // Reads may still work, and would stop if it were closed and then could not be opened.
    probe(this.#home.path);
    const { bavail, bsize, blocks } = statfsSync(this.#home.path);
    if (isOutOfSpace(failure) && blocks > 0 && bavail * bsize < this.unflushedBytes) throw failure;

    const old = this.#rocks;
    this.#rocks = undefined;
    await old?.close({ tidies: false }).catch(ignore);
    const rocks = await RocksDatabase.open(this.#home.openFolder(), { isReopening: true, writer: this.#home.writer });
    try {
      const found = markIn(rocks);
      if (![this.#written, ...this.#inDoubt].some((mark) => mark?.token === found?.token))
        throw new IndexReplacedError();
    } catch (error) {
      await rocks.close();
      throw error;
    }
    this.#rocks = rocks;
  }
}
