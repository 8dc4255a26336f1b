import type { ChunkAddress } from '../container/run.js';
import type { BufferedIndex } from './buffered-index.js';
import { decodeAddress, encodeAddress } from './chunk-index.js';
import { PREFIX } from './keys.js';

/** Finds a stored chunk by a super-feature. It is only a hint at where similar data lies. */
export class FeatureIndex {
  readonly #index: BufferedIndex;

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  async findMany(superFeatures: readonly string[]): Promise<ChunkAddress[]> {
    if (superFeatures.length === 0) return [];
    return (await this.#index.getManyAsync(PREFIX.superFeatures, superFeatures)).flatMap((row) =>
      row ? [decodeAddress(row)] : [],
    );
  }

  add(superFeature: string, address: ChunkAddress): void {
    this.#index.put(PREFIX.superFeatures, superFeature, encodeAddress(address));
  }
}
