import type { Compression, Frame } from '../container/frame.js';
import type { ChunkKind } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import type { Fill } from '../native/checksums.js';
import { copyInto } from '../util/memory-pool.js';
import type { WaitingFrame, ChunkInBatch, LateCopies } from './late-copies.js';

export interface ChunkToPack {
  /** The chunk, or its delta. */
  readonly stored: Buffer;
  readonly fingerprint: string;
  readonly isDelta: boolean;
  /** Where `stored` lies, if it need not be copied at once. */
  readonly inBatch?: ChunkInBatch | undefined;
}

/** Chunks share a frame only if they agree in all of this. */
export interface FrameSort extends Pick<Frame, 'kind' | 'scope'> {
  readonly compression: Compression;
}

/** The frame that is being filled. */
export class FrameBuilder implements Frame, WaitingFrame {
  readonly kind: ChunkKind;
  readonly scope: Scope;
  readonly compression: Compression;
  readonly offsets = [0];
  readonly deltas = new Set<number>();
  data: Buffer;
  length = 0;
  /** Of all its chunks, packed, with one character for each byte. */
  fingerprintText = '';
  /** What `data` still lacks lies in their memory. */
  copies: LateCopies | undefined;
  readonly #copiesLate: boolean;
  /** `at` is the place in `data`. */
  readonly #uncopied: { readonly at: number; readonly start: number; end: number }[] = [];

  constructor({ kind, scope, compression }: FrameSort, memory: Buffer, { copiesLate = false } = {}) {
    this.#copiesLate = copiesLate;
    this.compression = compression;
    this.scope = scope;
    this.kind = kind;
    this.data = memory;
  }

  get chunkCount(): number {
    return this.offsets.length - 1;
  }

  get fingerprints(): Buffer {
    return Buffer.from(this.fingerprintText, 'latin1');
  }

  add({ stored: chunk, fingerprint, isDelta, inBatch }: ChunkToPack): void {
    if (isDelta) this.deltas.add(this.chunkCount);
    if (this.length + chunk.length > this.data.length) {
      // Only a directory page with very large xattrs outgrows a pooled block.
      const larger = Buffer.from(new SharedArrayBuffer(this.length + chunk.length));
      this.data.copy(larger, 0, 0, this.length);
      this.data = larger;
    }
    if (inBatch && this.#copiesLate) this.#noteUncopied(inBatch, chunk.length);
    else copyInto(this.data, this.length, chunk);
    this.fingerprintText += fingerprint;
    this.length += chunk.length;
    this.offsets.push(this.length);
  }

  /** The caller must copy them into `data`, and have `copies` wait for that. */
  takeFills(): Fill[] {
    const { copies } = this;
    if (copies === undefined) return [];
    this.copies = undefined;
    return this.#uncopied.splice(0).map(({ at, start, end }) => ({ at, source: copies.memory.subarray(start, end) }));
  }

  copyNow(): void {
    for (const { at, source } of this.takeFills()) copyInto(this.data, at, source);
  }

  #noteUncopied({ copies, start }: ChunkInBatch, length: number): void {
    if (copies !== this.copies) {
      this.copyNow();
      this.copies = copies;
      copies.addFrame(this);
    }
    const last = this.#uncopied.at(-1);
    if (last?.end === start && last.at + last.end - last.start === this.length) last.end += length;
    else this.#uncopied.push({ at: this.length, start, end: start + length });
  }
}
