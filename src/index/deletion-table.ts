import type { ContainerId } from '../container/container-id.js';
import { frameOf, SLOTS_PER_FRAME, type ChunkAddress } from '../container/run.js';
import { hasSlot, type Slots } from '../container/usage.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { lruOf } from '../util/lru.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

const CACHED_CONTAINERS = 20_000;

/** The dead chunks of a container. `bytes` counts those that compaction has not yet removed. */
export type Deletions = Slots | 'gone';

export function encodeDeletions(deletions: Deletions): Buffer {
  const writer = new ByteWriter();
  if (deletions === 'gone') return writer.finish();
  writer.varint(Math.round(deletions.bytes)).varint(deletions.masks.length);
  for (const mask of Array.from(deletions.masks, (given) => given ?? 0n)) {
    const digits = (mask < 0n ? ~mask : mask).toString(16);
    writer.varint(mask < 0n ? 1 : 0).blob(Buffer.from(digits.length % 2 ? `0${digits}` : digits, 'hex'));
  }
  return writer.finish();
}

export function decodeDeletions(row: Buffer): Deletions {
  if (row.length === 0) return 'gone';
  const reader = new ByteReader(row);
  const bytes = reader.varint();
  const masks = reader.list(() => {
    const isInverted = reader.varint() === 1;
    const bits = BigInt(`0x0${reader.blob().toString('hex')}`);
    return isInverted ? ~bits : bits;
  });
  return { bytes, masks };
}

/** Whether a row has a chunk as dead. It decodes nothing but that bit. */
export function isDeadIn(row: Buffer, address: ChunkAddress): boolean {
  if (row.length === 0) return true;
  const reader = new ByteReader(row);
  reader.varint();
  if (frameOf(address) >= reader.varint()) return false;
  for (let frame = 0; frame < frameOf(address); frame++) {
    reader.varint();
    reader.skip(reader.varint());
  }
  const [isInverted, length, position] = [reader.varint() === 1, reader.varint(), address.slot % SLOTS_PER_FRAME];
  const byte =
    position >>> 3 < length ? row.readUInt8(row.length - reader.remaining + length - 1 - (position >>> 3)) : 0;
  return (((byte >>> (position & 7)) & 1) === 1) !== isInverted;
}

/**
 * The chunks that nothing may refer to again. An entry here voids their fingerprints at once, without a look at
 * the container. The fingerprints themselves go at the next exact collection.
 */
export class DeletionTable {
  readonly #index: BufferedIndex;
  readonly #cache = lruOf<ContainerId, Deletions>(CACHED_CONTAINERS);

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  of(container: ContainerId): Deletions {
    let deletions = this.#cache.get(container);
    if (deletions === undefined) {
      const row = this.#index.get(PREFIX.deletions, numberKey(container));
      this.#cache.set(container, (deletions = row ? decodeDeletions(row) : { bytes: 0, masks: [] }));
    }
    return deletions;
  }

  isDead(address: ChunkAddress): boolean {
    const deletions = this.of(address.container);
    return deletions === 'gone' || (deletions.masks.length > 0 && hasSlot(deletions, address));
  }

  set(container: ContainerId, deletions: Deletions): void {
    this.#index.put(PREFIX.deletions, numberKey(container), encodeDeletions(deletions));
    this.#cache.set(container, deletions);
  }

  /** For a container that has left the store, once no fingerprint leads to it. */
  dropEntry(container: ContainerId): void {
    this.#index.delete(PREFIX.deletions, numberKey(container));
    this.#cache.delete(container);
  }
}
