import type { Change, Value } from './database.js';
import { FingerprintRows } from './fingerprint-rows.js';
import { PREFIX } from './keys.js';

/** Roughly what a row costs in memory beside its value. */
const ROW_OVERHEAD_BYTES = 200;

/** A Buffer costs the garbage collector several times what a string does, so small values wait as strings. */
const MAX_TEXT_VALUE_BYTES = 256;

const FINGERPRINTS = PREFIX.fingerprintsOf('data');

/** Their keys are hashes, and their values are never encrypted. */
function isHashed(prefix: string): boolean {
  return prefix === FINGERPRINTS || prefix === PREFIX.superFeatures;
}

/** Rows to write together. A null value marks a deletion. */
export class ChangeSet {
  bytes = 0;
  readonly #byPrefix = new Map<string, Map<string, Value | null>>();
  readonly #hashed = new Map<string, FingerprintRows>();

  /** The rows that `otherRows` leaves out. */
  get encodedFingerprints(): Buffer[] {
    return [...this.#hashed.values()].map(({ encoded }) => encoded);
  }

  /** Of data. */
  get fingerprintCount(): number {
    return this.#hashed.get(FINGERPRINTS)?.keyCount ?? 0;
  }

  set(prefix: string, key: string, value: Buffer | null): void {
    this.bytes += ROW_OVERHEAD_BYTES + (value?.length ?? 0);
    if (isHashed(prefix)) {
      let hashed = this.#hashed.get(prefix);
      if (hashed === undefined) this.#hashed.set(prefix, (hashed = new FingerprintRows(prefix)));
      return hashed.set(key, value);
    }
    let rows = this.#byPrefix.get(prefix);
    if (rows === undefined) this.#byPrefix.set(prefix, (rows = new Map<string, Value | null>()));
    rows.set(key, value && value.length <= MAX_TEXT_VALUE_BYTES ? value.toString('latin1') : value);
  }

  get(prefix: string, key: string): Value | null | undefined {
    return (isHashed(prefix) ? this.#hashed : this.#byPrefix).get(prefix)?.get(key);
  }

  rowsOf(prefix: string): Iterable<[string, Value | null]> {
    return (isHashed(prefix) ? this.#hashed : this.#byPrefix).get(prefix) ?? [];
  }

  /** All but the fingerprints and super-features of data. */
  *otherRows(): Generator<Change> {
    for (const [prefix, rows] of this.#byPrefix) {
      for (const [key, value] of rows) yield [prefix + key, value ?? undefined];
    }
  }
}
