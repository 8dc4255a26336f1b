import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { runKey, SLOTS_PER_FRAME, type ChunkAddress } from '../container/run.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../util/checksum.js';
import { unlessDamaged } from '../util/errors.js';
import { BloomFilter, MAX_FILTER_BYTES, TARGET_FALSE_POSITIVES } from './bloom.js';

/** A dataset's snapshots together hold more chunks than any one. This leaves room for that. */
const HEADROOM = 1.5;

/** A top page stands for its tree for good, which a snapshot's name or number does not. */
function keyOf({ top }: Listing): string {
  return top ? runKey(top) : 'empty';
}

export function* addressesIn(container: ContainerId, masks: readonly bigint[]): Generator<ChunkAddress> {
  for (const [frame, mask] of masks.entries()) {
    const digits = (mask ?? 0n).toString(2);
    for (let position = 0; position < digits.length; position++) {
      if (digits[digits.length - 1 - position] === '1') yield { container, slot: frame * SLOTS_PER_FRAME + position };
    }
  }
}

export function dropOtherSummaries(index: BufferedIndex, trees: readonly Listing[]): void {
  const kept = new Set(trees.map(keyOf));
  for (const [key] of scanAll(index, PREFIX.manifests, 32)) {
    if (kept.has(key)) continue;
    index.delete(PREFIX.manifests, key);
    index.delete(PREFIX.filters, key);
  }
}

/** For each snapshot, a manifest of its containers and a Bloom filter of its chunks. Both come from its recipes. */
export class Summaries {
  readonly #index: BufferedIndex;
  readonly #walk: ReferenceWalk;

  constructor(index: BufferedIndex, walk: ReferenceWalk) {
    this.#index = index;
    this.#walk = walk;
  }

  knownManifest(tree: Listing): ContainerId[] | undefined {
    const row = this.#read(PREFIX.manifests, tree);
    return row && readIds(new ByteReader(row));
  }

  async manifest(tree: Listing): Promise<ContainerId[]> {
    return this.knownManifest(tree) ?? (await this.#build(tree, 0)).manifest;
  }

  /** One filter for the chunks of all of `trees`. Summaries that have become too small for that are made again. */
  async mergedFilter(trees: readonly Listing[]): Promise<BloomFilter> {
    const slice = new TimeSlice();
    for (let leastBytes = 0; ;) {
      let merged = new BloomFilter(Buffer.alloc(1));
      let smallestBytes = Infinity;
      for (const tree of trees) {
        await slice.yieldIfSpent();
        const filter = await this.#filter(tree, leastBytes);
        const [larger, smaller] =
          filter.bits.length > merged.bits.length
            ? [new BloomFilter(Buffer.from(filter.bits)), merged]
            : [merged, filter];
        larger.merge(smaller);
        merged = larger;
        smallestBytes = Math.min(smallestBytes, filter.bits.length);
      }
      if (merged.falsePositiveRate <= TARGET_FALSE_POSITIVES || smallestBytes >= MAX_FILTER_BYTES) return merged;
      leastBytes = smallestBytes < merged.bits.length ? merged.bits.length : 2 * smallestBytes;
    }
  }

  async #filter(tree: Listing, leastBytes: number): Promise<BloomFilter> {
    const bits = this.#read(PREFIX.filters, tree);
    return bits && bits.length >= leastBytes ? new BloomFilter(bits) : (await this.#build(tree, leastBytes)).filter;
  }

  async #build(tree: Listing, leastBytes: number): Promise<{ manifest: ContainerId[]; filter: BloomFilter }> {
    const usage = await this.#walk.usageOf([tree]);
    const filter = new BloomFilter(
      Buffer.alloc(Math.max(leastBytes, BloomFilter.bytesFor(HEADROOM * usage.chunkCount))),
    );
    const slice = new TimeSlice();
    for (const [container, { masks }] of usage.containers) {
      for (const address of addressesIn(container, masks)) filter.add(address);
      await slice.yieldIfSpent();
    }

    const manifest = [...usage.containers.keys()];
    this.#write(PREFIX.manifests, tree, writeIds(new ByteWriter(), manifest).finish());
    this.#write(PREFIX.filters, tree, filter.bits);
    return { manifest, filter };
  }

  /** One flipped bit in a summary could free a live chunk, so they have a checksum of their own. */
  #write(prefix: string, tree: Listing, bytes: Buffer): void {
    const row = Buffer.concat([bytes, Buffer.alloc(CHECKSUM_BYTES)]);
    stampChecksum(row);
    this.#index.put(prefix, keyOf(tree), row);
  }

  #read(prefix: string, tree: Listing): Buffer | undefined {
    const row = this.#index.get(prefix, keyOf(tree));
    return row && unlessDamaged(() => verifyChecksum(row));
  }
}
