import { Layouts, type LayoutHints } from '../container/layouts.js';
import type { Run } from '../container/run.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import type { MeteredStore } from '../store/metered-store.js';
import type { ReadableStore } from '../store/object-store.js';
import { MIB } from '../util/bytes.js';
import { lruPolicy, type CachePolicyFactory, type ReadAhead } from './cache-policy.js';
import { ChunkReader, type UnstoredFrames } from './chunk-reader.js';
import { FrameFetcher } from './frame-fetcher.js';
import { optPolicy } from './opt-policy.js';

const DEFAULT_CACHE_BYTES = 192 * MIB;
const READ_AHEAD: Record<'distant' | 'local', ReadAhead> = {
  local: { reads: 3, bytes: 16 * MIB, share: 1 / 8 },
  distant: { reads: 16, bytes: 64 * MIB, share: 1 / 3 },
};

/** All that it takes to read a snapshot. They share one cache. */
export interface Readers {
  readonly layouts: Layouts;
  readonly chunks: ChunkReader;
  readonly trees: TreeReader;
}

export interface ReaderOptions {
  /** What the store could deliver in the time of one seek. */
  readonly seekBytes: number;
  /** Each read costs a round trip, and many can be under way at once. */
  readonly isDistant?: boolean;
  readonly cacheBytes?: number | undefined;
  readonly policy?: CachePolicyFactory;
  /** These two come from a writer in the same process. */
  readonly hints?: LayoutHints;
  readonly unstored?: UnstoredFrames;
}

export function newReaders(store: ReadableStore, options: ReaderOptions): Readers {
  const { seekBytes, cacheBytes = DEFAULT_CACHE_BYTES, policy = optPolicy, unstored = () => undefined } = options;
  const layouts = new Layouts(store, options.hints);
  const readAhead = READ_AHEAD[options.isDistant ? 'distant' : 'local'];
  const chunks = new ChunkReader(new FrameFetcher(store, layouts, seekBytes), {
    cacheBytes,
    policy,
    readAhead,
    unstored,
  });
  // A disk would only seek more for pages that may never be wanted.
  const expectRun = options.isDistant ? (run: Run) => chunks.expectRun(run) : undefined;
  return { layouts, chunks, trees: new TreeReader((run) => chunks.readRun(run), expectRun) };
}

/** They see what the store holds now, push out nothing that others need, and do not count as reads. */
export function separateReaders(store: MeteredStore, cacheBytes: number): Readers {
  return newReaders(store.unmetered, { seekBytes: Infinity, cacheBytes, policy: lruPolicy });
}
