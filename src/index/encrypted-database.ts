import { CHUNK_KINDS } from '../container/run.js';
import type { Sealer } from '../crypto/cipher.js';
import { defined } from '../util/errors.js';
import {
  toBuffer,
  unpackChanges,
  type PackedChanges,
  type Change,
  type Database,
  type FrozenView,
  type KeyValueReader,
  type Row,
} from './database.js';
import { PREFIX } from './keys.js';

/** Their values hold only addresses and sizes, which the store's layout gives away as well. */
const PLAIN_PREFIXES: ReadonlySet<string> = new Set([
  ...CHUNK_KINDS.map(PREFIX.fingerprintsOf),
  PREFIX.popularChunks,
  PREFIX.superFeatures,
  PREFIX.layouts,
]);

function isPlain(key: string): boolean {
  return PLAIN_PREFIXES.has(key.charAt(0));
}

class DecryptingReader<Inner extends KeyValueReader & { close(): Promise<void> }> implements FrozenView {
  protected readonly inner: Inner;
  protected readonly sealer: Sealer;

  constructor(inner: Inner, sealer: Sealer) {
    this.inner = inner;
    this.sealer = sealer;
  }

  getMany(keys: readonly string[]): (Buffer | undefined)[] {
    return this.openAll(keys, this.inner.getMany(keys));
  }

  scan(prefix: string, after: string, limit: number): Row[] {
    return this.inner.scan(prefix, after, limit).map(([key, value]) => [key, this.#open(prefix + key, value)]);
  }

  close(): Promise<void> {
    return this.inner.close();
  }

  protected openAll(keys: readonly string[], values: readonly (Buffer | undefined)[]): (Buffer | undefined)[] {
    return values.map((value, position) => value && this.#open(defined(keys[position]), value));
  }

  #open(key: string, value: Buffer): Buffer {
    return isPlain(key) ? value : this.sealer.open(value, key);
  }
}

/** Encrypts each value, bound to its key. Keys hold only numbers and keyed hashes. */
export class EncryptedDatabase extends DecryptingReader<Database> implements Database {
  async getManyAsync(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return this.openAll(keys, await this.inner.getManyAsync(keys));
  }

  write(changes: Iterable<Change>, packed: readonly PackedChanges[] = []): Promise<void> {
    const secret = packed.filter(({ prefix }) => !isPlain(prefix));
    const plain = packed.filter(({ prefix }) => isPlain(prefix));
    return this.inner.write(this.#sealAll([changes, ...secret.map(unpackChanges)]), plain);
  }

  get unflushedBytes(): number | undefined {
    return this.inner.unflushedBytes;
  }

  get tableBytes(): number | undefined {
    return this.inner.tableBytes;
  }

  freeze(): FrozenView {
    return new DecryptingReader(this.inner.freeze(), this.sealer);
  }

  *#sealAll(lists: readonly Iterable<Change>[]): Generator<Change> {
    for (const changes of lists) {
      for (const [key, value] of changes)
        yield [key, value === undefined || isPlain(key) ? value : this.sealer.seal(toBuffer(value), key)];
    }
  }
}
