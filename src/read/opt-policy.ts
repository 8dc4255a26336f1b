import type { ContainerId } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import type { CacheControl, CachePolicy, CachePolicyFactory, Read, ReadSource } from './cache-policy.js';
import { TrackedReader } from './tracked-reader.js';

const MAX_READERS = 6;

/**
 * Belady's optimal replacement (OPT), over the look-ahead of the current readers. Readers are told apart by where they
 * read, not by who they are, so a pool of threads or a series of processes counts as one.
 */
class OptPolicy implements CachePolicy {
  readonly #cache: CacheControl;
  /** With the clock's reading at each one's last read. */
  readonly #readers = new Map<TrackedReader, number>();
  /** All bytes read so far. A reader that has stopped recedes by it, and so loses its share of the cache. */
  #clock = 0;
  #current: TrackedReader | undefined;

  constructor(cache: CacheControl) {
    this.#cache = {
      capacityBytes: cache.capacityBytes,
      prefetchBytes: cache.prefetchBytes,
      prefetch: (address) => cache.prefetch(address),
      discard: (address) => {
        if (this.nextUse(address) === Infinity) cache.discard(address);
      },
    };
  }

  get planning(): Promise<unknown> | undefined {
    const reader = this.#current;
    return reader && reader.window.aheadBytes < this.#cache.capacityBytes ? reader.planning : undefined;
  }

  noteRead(source: ReadSource, read: Read): void {
    let nearest: TrackedReader | undefined;
    let skip = Infinity;
    for (const reader of this.#readers.keys()) {
      const own = reader.source.id === source.id ? reader.skipTo(read) : Infinity;
      if (own < skip) [nearest, skip] = [reader, own];
    }
    this.#current = nearest ?? this.#newReader(source, read);
    this.#readers.set(this.#current, (this.#clock += read.length));
    this.#current.advance(read, nearest !== undefined && skip > 0);
  }

  prefetchMore(): void {
    this.#current?.prefetch();
  }

  nextUse(address: FrameAddress): number {
    let soonest = Infinity;
    for (const [reader, lastRead] of this.#readers) {
      soonest = Math.min(soonest, reader.window.nextUse(address) + this.#clock - lastRead);
    }
    return soonest;
  }

  wantedFrames(container: ContainerId): number[] {
    const isActive = ([reader, lastRead]: [TrackedReader, number]): boolean =>
      this.#clock - lastRead <= reader.streakBytes;
    return [...this.#readers].filter(isActive).flatMap(([reader]) => [...reader.window.framesOf(container)]);
  }

  #newReader(source: ReadSource, read: Read): TrackedReader {
    if (this.#readers.size === MAX_READERS) {
      const worth = ([reader, lastRead]: [TrackedReader, number]): number => reader.streakBytes + lastRead;
      const [weakest] = [...this.#readers].reduce((first, second) => (worth(second) < worth(first) ? second : first));
      this.#readers.delete(weakest);
    }
    return new TrackedReader(source, read, this.#cache);
  }
}

export const optPolicy: CachePolicyFactory = (cache) => new OptPolicy(cache);
