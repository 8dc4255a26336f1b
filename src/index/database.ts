import { ByteReader, type ByteWriter } from '../util/bytes.js';

/** A key and its value. Keys hold one character per byte. */
export type Row = readonly [key: string, value: Buffer];

/** Bytes, or one character for each. */
export type Value = Buffer | string;

export function toBuffer(value: Value): Buffer {
  return typeof value === 'string' ? Buffer.from(value, 'latin1') : value;
}

/** An undefined value deletes its key. */
export type Change = readonly [key: string, value: Value | undefined];

export function encodeChange(writer: ByteWriter, [key, value]: Change): void {
  writer.name(key).flag(value !== undefined);
  if (typeof value === 'string') writer.name(value);
  else if (value) writer.blob(value);
}

/** Changes under one prefix, in their order, as `encodeChange` writes them. */
export interface PackedChanges {
  readonly prefix: string;
  readonly encoded: Buffer;
}

export function* unpackChanges({ encoded }: PackedChanges): Generator<Change> {
  for (const reader = new ByteReader(encoded); reader.remaining > 0;)
    yield [reader.name(), reader.flag() ? reader.blob() : undefined];
}

/** Sorted keys and values. Reads are synchronous, because most file system calls need one. */
export interface KeyValueReader {
  getMany(keys: readonly string[]): (Buffer | undefined)[];

  /**
   * The rows whose keys start with `prefix` and sort after `prefix + after`, without the prefix.
   * Fewer than `limit` means that there are no more.
   */
  scan(prefix: string, after: string, limit: number): Row[];
}

/** The database at one instant. */
export interface FrozenView extends KeyValueReader {
  close(): Promise<void>;
}

export interface Database extends KeyValueReader {
  /** Off the main thread, for large batches. */
  getManyAsync(keys: readonly string[]): Promise<(Buffer | undefined)[]>;

  /** Applies the changes in order, atomically and durably. `packed` has more of them, under other prefixes. */
  write(changes: Iterable<Change>, packed?: readonly PackedChanges[]): Promise<void>;

  freeze(): FrozenView;

  /** The room that it needs on its disk for what it has taken already. */
  readonly unflushedBytes?: number;
  /** The size of the files that lookups read. */
  readonly tableBytes?: number;

  close(): Promise<void>;
}

const SCAN_BATCH_ROWS = 512;

/** Every row under a prefix, fetched in batches. */
export function* scanAll(
  reader: Pick<KeyValueReader, 'scan'>,
  prefix: string,
  batchRows = SCAN_BATCH_ROWS,
): Generator<Row> {
  let after = '';
  for (;;) {
    const rows = reader.scan(prefix, after, batchRows);
    yield* rows;
    const last = rows.at(-1);
    if (last === undefined || rows.length < batchRows) return;
    after = last[0];
  }
}

/** Stands in for an index that cannot be opened, so that a read-only mount can still show the snapshots. */
export const EMPTY_DATABASE: Database = {
  getMany: (keys) => keys.map(() => undefined),
  getManyAsync: (keys) => Promise.resolve(EMPTY_DATABASE.getMany(keys)),
  scan: () => [],
  write: () => Promise.reject(new Error('the index is not open')),
  freeze: () => EMPTY_DATABASE,
  close: () => Promise.resolve(),
};
