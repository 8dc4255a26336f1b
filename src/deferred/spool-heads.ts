import type { ContainerId } from '../container/container-id.js';
import { parseFrameHead, sizesOf, type FrameHead } from '../container/frame.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { CHECKSUM_BYTES } from '../util/checksum.js';
import { lruOf } from '../util/lru.js';

const CACHED_CONTAINERS = 16;
const ROWS_PER_READ = 64;

export interface PlacedHead extends FrameHead {
  /** Where the frame starts in its container. */
  readonly offset: number;
}

/** The heads of the spool's frames, once more in the index. With them, a duplicate need never be read. They may be missing. */
export class SpoolHeads {
  readonly #index: BufferedIndex;
  readonly #cache = lruOf<ContainerId, readonly PlacedHead[]>(CACHED_CONTAINERS);

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  /** For a container that has been written. Its frames are not compressed. */
  add(container: ContainerId, frames: readonly Buffer[]): void {
    const writer = new ByteWriter().varint(frames.length);
    for (const stored of frames) writer.blob(stored.subarray(0, -(sizesOf(stored).rawBytes + CHECKSUM_BYTES)));
    this.#index.put(PREFIX.spoolHeads, numberKey(container), writer.finish());
  }

  of(container: ContainerId): readonly PlacedHead[] | undefined {
    let heads = this.#cache.get(container);
    if (heads === undefined && (heads = this.#read(container))) this.#cache.set(container, heads);
    return heads;
  }

  /** Also those of containers that an older release has removed. */
  dropUpTo(last: ContainerId): void {
    for (const [key] of scanAll(this.#index, PREFIX.spoolHeads, ROWS_PER_READ)) {
      if (keyNumber(key) > last) return;
      this.#index.delete(PREFIX.spoolHeads, key);
    }
  }

  #read(container: ContainerId): PlacedHead[] | undefined {
    const row = this.#index.get(PREFIX.spoolHeads, numberKey(container));
    if (row === undefined) return undefined;
    const reader = new ByteReader(row);
    let end = 0;
    return reader.list(() => {
      const head = parseFrameHead(reader.blob());
      return { ...head, offset: (end += head.storedBytes) - head.storedBytes };
    });
  }
}
