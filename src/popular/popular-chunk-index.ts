import { isPopular } from '../container/container-id.js';
import type { ChunkKind, Run } from '../container/run.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { ChunkIndexWrapper } from '../index/chunk-index-wrapper.js';
import {
  decodeAddress,
  decodeFound,
  encodeAddress,
  fingerprintIn,
  runOf,
  type IndexEntry,
  type ManagedChunkIndex,
} from '../index/chunk-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import { TimeSlice } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';

/** The index does not know how long a chunk is. */
const USUAL_CHUNK_BYTES = 8 * KIB;

/** Takes chunks out of the popular set. Each stays in its container for as long as anything refers to it. */
export async function dropPopular(index: BufferedIndex, isUnwanted: (fingerprint: string) => boolean): Promise<void> {
  const slice = new TimeSlice();
  for (const [fingerprint] of scanAll(index, PREFIX.popularChunks)) {
    if (isUnwanted(fingerprint)) index.delete(PREFIX.popularChunks, fingerprint);
    await slice.yieldIfSpent();
  }
}

/** Lets a dataset that keeps to its own chunks find the popular ones too. */
export class PopularChunkIndex extends ChunkIndexWrapper {
  readonly #index: BufferedIndex;

  constructor(inner: ManagedChunkIndex, index: BufferedIndex) {
    super(inner);
    this.#index = index;
  }

  override get prefixes(): readonly string[] {
    return [...this.inner.prefixes, PREFIX.popularChunks];
  }

  override async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    const found = await this.inner.findMany(keys);
    const misses = [...found.entries()].filter(([, own]) => !own || this.isDead(own)).map(([position]) => position);
    if (misses.length === 0) return found;
    const fingerprints = misses.map((position) => fingerprintIn(defined(keys[position])));
    const popular = await this.#index.getManyAsync(PREFIX.popularChunks, fingerprints);
    for (const [index, position] of misses.entries()) found[position] = decodeFound(popular[index]);
    return found;
  }

  override add(kind: ChunkKind, key: string, entry: IndexEntry): void {
    if (isPopular(entry.container)) this.#index.put(PREFIX.popularChunks, fingerprintIn(key), encodeAddress(entry));
    else this.inner.add(kind, key, entry);
  }

  override *keptRuns(): Iterable<Run> {
    yield* this.inner.keptRuns();
    for (const [fingerprint, row] of scanAll(this.#index, PREFIX.popularChunks))
      yield runOf(decodeAddress(row), USUAL_CHUNK_BYTES, fingerprint);
  }
}
