import { addressOf, frameKey } from '../container/frame.js';
import { storedRuns, type Run } from '../container/run.js';
import { separateReaders } from '../read/readers.js';
import { MAX_PROBLEMS, type Ending } from '../snapshot/outcome.js';
import { ignore } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { isUnreadable } from '../util/errors.js';
import { nameToText, type RawName } from '../util/raw-name.js';
import type { BackupParts } from './parts.js';

const CACHE_BYTES = 8 * MIB;

export type DamageParts = Pick<BackupParts, 'damage' | 'store'>;

/** Finds the files of a new snapshot that refer to data which `verify` or a scrub has found bad. */
export class KnownDamage {
  readonly #parts: DamageParts;
  /** By frame. */
  readonly #suspects = new Map<string, { readonly run: Run; readonly paths: Set<RawName> }>();

  constructor(parts: DamageParts) {
    this.#parts = parts;
  }

  note(path: RawName, reference: Run): void {
    for (const run of storedRuns(reference).filter((stored) => this.#parts.damage.has(stored))) {
      const key = frameKey(addressOf(run));
      const suspect = this.#suspects.get(key) ?? { run, paths: new Set() };
      this.#suspects.set(key, suspect);
      suspect.paths.add(path);
    }
  }

  /** Undefined if no file is hit. Each frame is read once more, as it may have been mended since. */
  async ending(): Promise<(Ending & { damagedFiles: number }) | undefined> {
    if (this.#suspects.size === 0) return undefined;
    const { chunks } = separateReaders(this.#parts.store, CACHE_BYTES);
    const damaged = new Set<RawName>();
    for (const { run, paths } of this.#suspects.values()) {
      try {
        await chunks.withFrame(addressOf(run), ignore);
      } catch (error) {
        if (!isUnreadable(error)) throw error;
        for (const path of paths) damaged.add(path);
      }
    }
    if (damaged.size === 0) return undefined;
    return {
      outcome: 'errors',
      cause: `damaged data is in ${damaged.size} of its files`,
      problems: [...damaged].slice(0, MAX_PROBLEMS).map((path) => `damaged: ${nameToText(path)}`),
      damagedFiles: damaged.size,
    };
  }
}
