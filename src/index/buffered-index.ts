import { toBuffer, type Database, type FrozenView, type KeyValueReader, type Row, type Value } from './database.js';

/** Roughly what a row costs in memory beside its value. */
const ROW_OVERHEAD_BYTES = 200;

/** A Buffer costs the garbage collector several times what a string does, so small values wait as strings. */
const MAX_TEXT_VALUE_BYTES = 256;

/** Rows to write together. A null value marks a deletion. */
export class ChangeSet {
  readonly byPrefix = new Map<string, Map<string, Value | null>>();
  bytes = 0;

  set(prefix: string, key: string, value: Buffer | null): void {
    let rows = this.byPrefix.get(prefix);
    if (rows === undefined) {
      rows = new Map();
      this.byPrefix.set(prefix, rows);
    }
    rows.set(key, value && value.length <= MAX_TEXT_VALUE_BYTES ? value.toString('latin1') : value);
    this.bytes += ROW_OVERHEAD_BYTES + (value?.length ?? 0);
  }
}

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

  constructor(database: Database) {
    this.#database = database;
  }

  get bufferedBytes(): number {
    let bytes = this.#current.bytes;
    for (const changes of this.#sealed) bytes += changes.bytes;
    return bytes;
  }

  get unflushedBytes(): number {
    return this.#database.unflushedBytes ?? 0;
  }

  put(prefix: string, key: string, value: Buffer): void {
    this.#current.set(prefix, key, value);
  }

  delete(prefix: string, key: string): void {
    this.#current.set(prefix, key, null);
  }

  /** Looks in the buffer alone: null if the row is deleted, undefined if only the database knows. */
  peek(prefix: string, key: string): Buffer | null | undefined {
    let value = this.#current.byPrefix.get(prefix)?.get(key);
    for (let index = this.#sealed.length - 1; value === undefined && index >= 0; index--) {
      value = this.#sealed[index]?.byPrefix.get(prefix)?.get(key);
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
        for (const [key, value] of changes.byPrefix.get(prefix) ?? []) {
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
    if (this.#sealed.some((changes) => changes.bytes > 0)) await this.#database.write(this.#sealedRows());
    this.#sealed = [];
  }

  /** What has been written so far, without the buffer. */
  freeze(): FrozenView {
    return this.#database.freeze();
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  *#sealedRows(): Generator<[string, Value | undefined]> {
    for (const changes of this.#sealed) {
      for (const [prefix, rows] of changes.byPrefix) {
        for (const [key, value] of rows) yield [prefix + key, value ?? undefined];
      }
    }
  }

  #overlay(prefix: string, keys: readonly string[], stored: (Buffer | undefined)[]): (Buffer | undefined)[] {
    return keys.map((key, index) => {
      const buffered = this.peek(prefix, key);
      return buffered === undefined ? stored[index] : (buffered ?? undefined);
    });
  }
}
