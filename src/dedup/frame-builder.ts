import type { Compression, Frame } from '../container/frame.js';
import type { ChunkKind } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { copyInto } from '../util/memory-pool.js';

export interface ChunkToPack {
  /** The chunk, or its delta. */
  readonly stored: Buffer;
  readonly fingerprint: string;
  readonly isDelta: boolean;
}

/** Chunks share a frame only if they agree in all of this. */
export interface FrameSort extends Pick<Frame, 'kind' | 'scope'> {
  readonly compression: Compression;
}

/** The frame that is being filled. */
export class FrameBuilder implements Frame {
  readonly kind: ChunkKind;
  readonly scope: Scope;
  readonly compression: Compression;
  readonly offsets = [0];
  readonly deltas = new Set<number>();
  data: Buffer;
  length = 0;
  /** Of all its chunks, packed, with one character for each byte. */
  fingerprintText = '';

  constructor({ kind, scope, compression }: FrameSort, memory: Buffer) {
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

  add({ stored: chunk, fingerprint, isDelta }: ChunkToPack): void {
    if (isDelta) this.deltas.add(this.chunkCount);
    if (this.length + chunk.length > this.data.length) {
      // Only a directory page with very large xattrs outgrows a pooled block.
      const larger = Buffer.from(new SharedArrayBuffer(this.length + chunk.length));
      this.data.copy(larger, 0, 0, this.length);
      this.data = larger;
    }
    copyInto(this.data, this.length, chunk);
    this.fingerprintText += fingerprint;
    this.length += chunk.length;
    this.offsets.push(this.length);
  }
}
