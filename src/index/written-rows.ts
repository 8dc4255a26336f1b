import { MIB, sumOf } from '../util/bytes.js';
import type { FrozenView } from './database.js';
import type { PackedRows } from './packed-rows.js';

/** About 100,000 files. */
const MAX_BYTES = 20 * MIB;
/** A lookup may have to try each. */
const MAX_PARTS = 48;

/**
 * The rows of the last writes, under the prefixes that it is given. A commit reads those of every new file, and RocksDB's
 * binding takes longer to hand one over than the commit takes to use it.
 */
export class WrittenRows {
  /** Newest first. Only the oldest may go, or an older change of a row would show again. */
  #parts: readonly PackedRows[] = [];

  /** Call it with all rows of those prefixes, in the order in which they were written. They must not change again. */
  add(rows: PackedRows): void {
    const parts = [rows, ...this.#parts];
    while (parts.length > MAX_PARTS || sumOf(parts, ({ memoryBytes }) => memoryBytes) > MAX_BYTES) parts.pop();
    this.#parts = parts;
  }

  /** Gives the same answers as `view`, which must show exactly the writes so far. */
  before(view: FrozenView): FrozenView {
    const parts = this.#parts;
    return {
      getMany(keys) {
        const kept = keys.map((key) => findIn(parts, key));
        const missing = keys.filter((_, position) => kept[position] === undefined);
        const stored = view.getMany(missing);
        let next = 0;
        return kept.map((row) => (row === undefined ? stored[next++] : (row ?? undefined)));
      },
      scan: (prefix, after, limit) => view.scan(prefix, after, limit),
      close: () => view.close(),
    };
  }
}

function findIn(parts: readonly PackedRows[], key: string): Buffer | null | undefined {
  const prefix = key.charAt(0);
  const rest = key.slice(1);
  for (const rows of parts) {
    const row = rows.prefix === prefix ? rows.get(rest) : undefined;
    if (row !== undefined) return row;
  }
  return undefined;
}
