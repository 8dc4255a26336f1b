import { ChangeSet } from './change-set.js';
import {
  toBuffer,
  type Change,
  type Database,
  type FrozenView,
  type KeyValueReader,
  type Row,
  type Value,
} from './database.js';
import { isOfChunks } from './keys.js';
import { WrittenRows } from './written-rows.js';

/** Reads rows by prefix and key, from the present index or from a frozen one. */
export interface IndexReader {
  getMany(prefix: string, keys: readonly string[]): (Buffer | undefined)[];
}

export function frozenReader(view: KeyValueReader): IndexReader {
  return { getMany: (prefix, keys) => view.getMany(keys.map((key) => prefix + key)) };
}

/**
 * The database, with a buffer of changes in front that reads see at once. Nothing reaches the disk
 * except through `seal` and `writeSealed`, so the disk always holds the state of one instant.
 */
export class BufferedIndex implements IndexReader {
  readonly #database: Database;
  #current = new ChangeSet();
  /** Oldest first. A failed write leaves its sets here for the next attempt. */
  #sealed: ChangeSet[] = [];
  readonly #written = new WrittenRows();

  constructor(database: Database) {
    this.#database = database;
  }

  get bufferedBytes(): number {
    let bytes = this.#current.bytes;
    for (const changes of this.#sealed) bytes += changes.bytes;
    return bytes;
  }

  /** Of data, since the last `seal`. */
  get newFingerprintCount(): number {
    return this.#current.fingerprintCount;
  }

  get unflushedBytes(): number {
    return this.#database.unflushedBytes ?? 0;
  }

  get tableBytes(): number {
    return this.#database.tableBytes ?? 0;
  }

  put(prefix: string, key: string, value: Buffer): void {
    this.#current.set(prefix, key, value);
  }

  delete(prefix: string, key: string): void {
    this.#current.set(prefix, key, null);
  }

  /** Looks in the buffer alone: null if the row is deleted, undefined if only the database knows. */
  peek(prefix: string, key: string): Buffer | null | undefined {
    let value = this.#current.get(prefix, key);
    for (let index = this.#sealed.length - 1; value === undefined && index >= 0; index--) {
      value = this.#sealed[index]?.get(prefix, key);
    }
    return value === null || value === undefined ? value : toBuffer(value);
  }

  get(prefix: string, key: string): Buffer | undefined {
    const buffered = this.peek(prefix, key);
    return buffered === undefined ? this.#database.getMany([prefix + key])[0] : (buffered ?? undefined);
  }

  getMany(prefix: string, keys: readonly string[]): (Buffer | undefined)[] {
    return this.#overlay(prefix, keys, this.#database.getMany(keys.map((key) => prefix + key)));
  }

  /** The rows as they were at the call. */
  async getManyAsync(prefix: string, keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    // A deletion that is written out meanwhile must still hide the row that the database has given.
    const before = keys.map((key) => this.peek(prefix, key));
    const stored = await this.#database.getManyAsync(keys.map((key) => prefix + key));
    return before.map((value, index) => (value === undefined ? stored[index] : (value ?? undefined)));
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    const found: Row[] = [];
    while (found.length < limit) {
      const stored = this.#database.scan(prefix, after, limit);
      const last = stored[limit - 1]?.[0];
      const merged = new Map<string, Value | null>(stored);
      for (const changes of [...this.#sealed, this.#current]) {
        for (const [key, value] of changes.rowsOf(prefix)) {
          if (key > after && (last === undefined || key <= last)) merged.set(key, value);
        }
      }
      for (const key of [...merged.keys()].sort()) {
        const value = merged.get(key);
        if (value !== null && value !== undefined) found.push([key, toBuffer(value)]);
      }
      if (last === undefined) break;
      after = last;
    }
    // More than `limit` rows may come back. Dropping them would mean sorting them again for the next call.
    return found;
  }

  /** Ends the current instant. The caller may still add to the result until it calls `writeSealed`. */
  seal(): ChangeSet {
    const changes = this.#current;
    this.#sealed = [...this.#sealed.filter((earlier) => earlier.bytes > 0), changes];
    this.#current = new ChangeSet();
    return changes;
  }

  /** Calls must not overlap with each other or with `seal`. */
  async writeSealed(): Promise<void> {
    const packed = this.#sealed.flatMap((changes) => changes.packedRows);
    if (this.#sealed.some((changes) => changes.bytes > 0)) await this.#database.write(this.#sealedRows(), packed);
    for (const rows of packed) if (!isOfChunks(rows.prefix)) this.#written.add(rows);
    this.#sealed = [];
  }

  /** What has been written so far, without the buffer. */
  freeze(): FrozenView {
    const view = this.#database.freeze();
    // A write that is under way, or has failed, may be in the database all the same.
    return this.#sealed.length === 0 ? this.#written.before(view) : view;
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  *#sealedRows(): Generator<Change> {
    for (const changes of this.#sealed) yield* changes.otherRows();
  }

  #overlay(prefix: string, keys: readonly string[], stored: (Buffer | undefined)[]): (Buffer | undefined)[] {
    return keys.map((key, index) => {
      const buffered = this.peek(prefix, key);
      return buffered === undefined ? stored[index] : (buffered ?? undefined);
    });
  }
}
