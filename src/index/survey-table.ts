import { LRUCache } from 'lru-cache';
import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

/** What a dataset's commits have found out about its containers. */
export interface SurveyResult {
  /** Still sparse when the last commit ended. History-Aware Rewriting inherits these. */
  readonly sparse: ReadonlySet<ContainerId>;
  /** Found sparse by some commit, and not well used since. They give no bases for deltas. */
  readonly fragmented: ReadonlySet<ContainerId>;
  /** About how many bytes have come or gone in the commits since those two were found. */
  readonly changedBytes: number;
  /** Where in the dataset's references combing goes on. */
  readonly combedBytes: number;
  /** How many bytes of pages a commit may store anew, to bring them together. */
  readonly pageAllowance: number;
}

const NOTHING_KNOWN: SurveyResult = {
  sparse: new Set(),
  fragmented: new Set(),
  changedBytes: 0,
  combedBytes: 0,
  pageAllowance: 0,
};

export class SurveyTable {
  readonly #index: BufferedIndex;
  readonly #cache = new LRUCache<number, SurveyResult>({ max: 16 });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  of(dataset: number): SurveyResult {
    let result = this.#cache.get(dataset);
    if (result === undefined) this.#cache.set(dataset, (result = this.#read(dataset)));
    return result;
  }

  isFragmented(dataset: number, container: ContainerId): boolean {
    return this.of(dataset).fragmented.has(container);
  }

  set(dataset: number, result: SurveyResult): void {
    const row = writeIds(writeIds(new ByteWriter(), result.sparse), result.fragmented)
      .varint(result.changedBytes)
      .varint(result.combedBytes)
      .varint(result.pageAllowance)
      .finish();
    this.#index.put(PREFIX.surveys, numberKey(dataset), row);
    this.#cache.set(dataset, result);
  }

  delete(dataset: number): void {
    this.#index.delete(PREFIX.surveys, numberKey(dataset));
    this.#cache.delete(dataset);
  }

  #read(dataset: number): SurveyResult {
    const row = this.#index.get(PREFIX.surveys, numberKey(dataset));
    if (row === undefined) return NOTHING_KNOWN;
    const reader = new ByteReader(row);
    const [sparse, fragmented] = [new Set(readIds(reader)), new Set(readIds(reader))];
    // An older release's row ends after the first number.
    const number = (): number => (reader.remaining > 0 ? reader.varint() : 0);
    return { sparse, fragmented, changedBytes: number(), combedBytes: number(), pageAllowance: number() };
  }
}
