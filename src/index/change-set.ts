import type { Change, Value } from './database.js';
import { isOfChunks, PREFIX } from './keys.js';
import { PackedRows } from './packed-rows.js';

/** Roughly what a row costs in memory beside its value. */
const ROW_OVERHEAD_BYTES = 200;

/** A Buffer costs the garbage collector several times what a string does, so small values wait as strings. */
const MAX_TEXT_VALUE_BYTES = 256;

/** The rows that every new chunk or file has. */
function isPacked(prefix: string): boolean {
  return isOfChunks(prefix) || prefix === PREFIX.inodes || prefix === PREFIX.entryPages;
}

/** Rows to write together. A null value marks a deletion. */
export class ChangeSet {
  bytes = 0;
  readonly #byPrefix = new Map<string, Map<string, Value | null>>();
  readonly #packed = new Map<string, PackedRows>();

  /** The rows that `otherRows` leaves out. */
  get packedRows(): PackedRows[] {
    return [...this.#packed.values()];
  }

  /** Of data. */
  get fingerprintCount(): number {
    return this.#packed.get(PREFIX.fingerprintsOf('data'))?.keyCount ?? 0;
  }

  set(prefix: string, key: string, value: Buffer | null): void {
    this.bytes += ROW_OVERHEAD_BYTES + (value?.length ?? 0);
    if (isPacked(prefix)) {
      let packed = this.#packed.get(prefix);
      if (packed === undefined)
        this.#packed.set(prefix, (packed = new PackedRows(prefix, { keysAreHashes: isOfChunks(prefix) })));
      return packed.set(key, value);
    }
    let rows = this.#byPrefix.get(prefix);
    if (rows === undefined) this.#byPrefix.set(prefix, (rows = new Map<string, Value | null>()));
    rows.set(key, value && value.length <= MAX_TEXT_VALUE_BYTES ? value.toString('latin1') : value);
  }

  get(prefix: string, key: string): Value | null | undefined {
    return (isPacked(prefix) ? this.#packed : this.#byPrefix).get(prefix)?.get(key);
  }

  rowsOf(prefix: string): Iterable<[string, Value | null]> {
    return (isPacked(prefix) ? this.#packed : this.#byPrefix).get(prefix) ?? [];
  }

  *otherRows(): Generator<Change> {
    for (const [prefix, rows] of this.#byPrefix) {
      for (const [key, value] of rows) yield [prefix + key, value ?? undefined];
    }
  }
}
