/**
 * Keeps blocks of one size for reuse. Fresh memory costs a page fault per 4 KiB, and each 64 MiB of it makes V8
 * collect the whole heap. Workers use shared blocks in place, but most of Node's calls copy from them slowly.
 */
export class MemoryPool {
  readonly #blockBytes: number;
  readonly #maxSpare: number;
  readonly #spare: Buffer[] = [];
  readonly #isShared: boolean;

  constructor(blockBytes: number, maxSpare: number, { isShared = true } = {}) {
    this.#isShared = isShared;
    this.#blockBytes = blockBytes;
    this.#maxSpare = maxSpare;
  }

  take(): Buffer {
    const bytes = this.#blockBytes;
    return (
      this.#spare.pop() ?? (this.#isShared ? Buffer.from(new SharedArrayBuffer(bytes)) : Buffer.allocUnsafeSlow(bytes))
    );
  }

  /** Nothing may use the block afterwards. */
  giveBack(block: Buffer): void {
    if (block.length === this.#blockBytes && this.#spare.length < this.#maxSpare) this.#spare.push(block);
  }
}

/** `fill` is a plain memcpy. `set` and `copy` move shared memory a word or a byte at a time. */
export function copyInto(target: Buffer, offset: number, source: Uint8Array): void {
  if (source.length > 0) target.fill(source, offset, offset + source.length);
}

/** A private copy, which outlives the block that the bytes lie in. */
export function copyOf(source: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafe(source.length);
  copyInto(copy, 0, source);
  return copy;
}
