import type { ContainerId } from '../container/container-id.js';
import { parseFrame, type ChunkTable } from '../container/frame.js';
import { frameOf, type ChunkAddress } from '../container/run.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { hashBytes32 } from '../util/checksum.js';
import { unlessDamaged } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

const CACHED_CONTAINERS = 4096;

/** By the number of a frame, a hash of the fingerprints that were seen in it. */
type Seen = ReadonlyMap<number, number>;

function hashOf({ fingerprints }: ChunkTable): number {
  return hashBytes32(fingerprints, 0) >>> 0;
}

/**
 * The frames whose fingerprints a rebuild has taken from a head that no checksum vouched for. One leaves this table when
 * it proves sound, and has those very fingerprints: a head that was damaged at the time may have been mended since.
 */
export class SkimTable {
  readonly #index: BufferedIndex;
  readonly #cache = lruOf<ContainerId, Seen>(CACHED_CONTAINERS);
  #hasRows: boolean | undefined;

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  isUnconfirmed(address: ChunkAddress): boolean {
    return this.#mayHaveRows && this.#seenIn(address.container).has(frameOf(address));
  }

  /** `heads` is by the numbers of their frames. */
  add(container: ContainerId, heads: readonly ChunkTable[]): void {
    this.#hasRows = true;
    this.#set(container, new Map(heads.map(hashOf).entries()));
  }

  /** Takes a container's frames as they are stored. Returns whether all are confirmed now. */
  confirm(container: ContainerId, frames: readonly Buffer[]): boolean {
    const seen = this.#seenIn(container);
    const left = [...seen].filter(([number, hash]) => {
      const stored = frames[number];
      return !stored || unlessDamaged(() => hashOf(parseFrame(stored, { container, number }))) !== hash;
    });
    if (left.length < seen.size) this.#set(container, new Map(left));
    return left.length === 0;
  }

  /** For a container that is being freed. */
  dropEntry(container: ContainerId): void {
    if (this.#seenIn(container).size > 0) this.#set(container, new Map());
  }

  get #mayHaveRows(): boolean {
    return (this.#hasRows ??= this.#index.scan(PREFIX.skims, '', 1).length > 0);
  }

  #seenIn(container: ContainerId): Seen {
    let seen = this.#cache.get(container);
    if (seen === undefined) {
      const row = this.#mayHaveRows ? this.#index.get(PREFIX.skims, numberKey(container)) : undefined;
      const reader = row && new ByteReader(row);
      seen = new Map(reader?.list(() => [reader.varint(), reader.uint32()] as const));
      this.#cache.set(container, seen);
    }
    return seen;
  }

  #set(container: ContainerId, seen: Seen): void {
    this.#cache.set(container, seen);
    if (seen.size === 0) return this.#index.delete(PREFIX.skims, numberKey(container));
    const writer = new ByteWriter().varint(seen.size);
    for (const [number, hash] of seen) writer.varint(number).uint32(hash);
    this.#index.put(PREFIX.skims, numberKey(container), writer.finish());
  }
}
