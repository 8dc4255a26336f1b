import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import { StoredNumber } from '../index/settings.js';

/** The live files that may refer to deferred dedup's spool. */
export class SpooledFiles {
  readonly #index: BufferedIndex;
  /** Those that have got new references since `all` began. */
  readonly #notedSince = new Set<number>();
  #isListing = false;
  /** What has gone into the spool. The store may need as much again before the spool can go. */
  readonly bytes: StoredNumber;

  constructor(index: BufferedIndex) {
    this.#index = index;
    this.bytes = StoredNumber.of(index, 'logged');
  }

  /** Call it in the same turn as the references are placed, so that one checkpoint saves both. */
  note(ino: number, bytes: number): void {
    this.bytes.add(bytes);
    this.#index.put(PREFIX.spooledFiles, numberKey(ino), Buffer.alloc(0));
    if (this.#isListing) this.#notedSince.add(ino);
  }

  /** Runs a task over the files, in the order in which they were made. Calls must not overlap. */
  async withAll(task: (inos: Iterable<number>) => Promise<void>): Promise<void> {
    this.#isListing = true;
    try {
      await task(this.#inos());
    } finally {
      this.#isListing = false;
      this.#notedSince.clear();
    }
  }

  /** For a file whose references the task has all replaced. It stays listed if it has got new ones meanwhile. */
  strike(ino: number): void {
    if (!this.#notedSince.has(ino)) this.#index.delete(PREFIX.spooledFiles, numberKey(ino));
  }

  *#inos(): Generator<number> {
    for (const [key] of scanAll(this.#index, PREFIX.spooledFiles)) yield keyNumber(key);
  }
}
