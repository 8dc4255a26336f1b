/** The part of the untyped package that varve uses. native-notes/rocksdb.md explains the underscores. */
declare module '@nxtedition/rocksdb' {
  export interface RangeOptions {
    lt?: Buffer;
    highWaterMarkBytes?: number;
    fillCache?: boolean;
    asyncIO?: boolean;
    readaheadSize?: number;
    keyEncoding: 'buffer';
    valueEncoding: 'buffer';
  }

  /** Keys and values alternate. */
  export interface Rows {
    rows: Buffer[];
    finished: boolean;
  }

  export interface RocksIterator {
    _seekSync(target: Buffer): void;
    _nextvSync(count: number): Rows;
    close(): Promise<void>;
  }

  export interface RocksBatch {
    _put(key: Buffer, value: Buffer): void;
    _del(key: Buffer): void;
    _writeSync(options: { sync: boolean }): void;
    _clear(): void;
  }

  export class RocksLevel {
    static open(locationOrHandle: string | bigint, options: Record<string, unknown>): Promise<RocksLevel>;
    readonly handle: bigint;
    _getManySync(keys: Buffer[]): (Buffer | undefined | null)[];
    _getManyAsync(keys: Buffer[]): Promise<(Buffer | undefined | null)[]>;
    _chainedBatch(): RocksBatch;
    del(key: string): Promise<void>;
    getProperty(name: string): string;
    iterator(options: RangeOptions): RocksIterator;
    close(): Promise<void>;
  }
}
