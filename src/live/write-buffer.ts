import { MIB, totalLength } from '../util/bytes.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';

const SLAB_BYTES = 2 * MIB;
const MAX_SPARE_SLABS = 20;

/** The most that one `store` takes. */
export const MAX_STORED_BYTES = SLAB_BYTES;

/** A block of freshly written bytes. Its memory is used again once no extent refers to it. */
export class Slab {
  #memory: Buffer | undefined;
  #heldBytes = 0;
  readonly #onUnused: (slab: Slab, memory: Buffer) => void;

  constructor(memory: Buffer, onUnused: (slab: Slab, memory: Buffer) => void) {
    this.#memory = memory;
    this.#onUnused = onUnused;
  }

  /** Valid only until the file next changes. */
  view(start: number, length: number): Buffer {
    if (this.#memory === undefined) throw new Error('a slab was used after its release');
    return this.#memory.subarray(start, start + length);
  }

  /** Counts the bytes of extents as they come (positive) and go (negative). */
  hold(bytes: number): void {
    this.#heldBytes += bytes;
    if (this.#heldBytes > 0 || this.#memory === undefined) return;
    this.#onUnused(this, this.#memory);
    this.#memory = undefined;
  }
}

/** Holds written bytes until they become chunks or a checkpoint spills them. */
export class WriteBuffer {
  bytesInUse = 0;
  readonly #pool = new MemoryPool(SLAB_BYTES, MAX_SPARE_SLABS);
  #filling: Slab | undefined;
  #filledBytes = 0;

  /** Copies `parts` end to end. The caller puts an extent for them into a file at once. */
  store(parts: readonly Buffer[]): { source: Slab; skip: number; length: number } {
    const length = totalLength(parts);
    if (this.#filling === undefined || this.#filledBytes + length > SLAB_BYTES) {
      this.#filling = new Slab(this.#pool.take(), this.#recycle);
      this.#filledBytes = 0;
      this.bytesInUse += SLAB_BYTES;
    }
    const skip = this.#filledBytes;
    for (const part of parts) {
      copyInto(this.#filling.view(this.#filledBytes, part.length), 0, part);
      this.#filledBytes += part.length;
    }
    return { source: this.#filling, skip, length };
  }

  readonly #recycle = (slab: Slab, memory: Buffer): void => {
    if (slab === this.#filling) this.#filling = undefined;
    this.bytesInUse -= SLAB_BYTES;
    this.#pool.giveBack(memory);
  };
}
