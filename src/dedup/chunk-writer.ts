import type { ContainerId } from '../container/container-id.js';
import { encodeDelta, type Delta } from '../container/delta.js';
import { fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import type { Compression } from '../container/frame.js';
import type { ChunkKind, Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { runOf, scopedKey, type ChunkIndex, type IndexEntry } from '../index/chunk-index.js';
import type { ChunkInBatch } from './late-copies.js';
import type { Packer } from './packer.js';

export interface ChunkWriterParts {
  readonly chunks: ChunkIndex;
  readonly packer: Packer;
  readonly key: ChunkKey;
  readonly compression: Compression;
  readonly isStored: (container: ContainerId) => boolean;
  readonly scopeOf: (dataset: number) => Scope;
}

/** Stores single chunks and enters them in the index. Every new reference to a chunk comes from here. */
export class ChunkWriter {
  readonly parts: ChunkWriterParts;

  constructor(parts: ChunkWriterParts) {
    this.parts = parts;
  }

  /** The same with some other parts. */
  with(parts: Partial<ChunkWriterParts>): ChunkWriter {
    return new ChunkWriter({ ...this.parts, ...parts });
  }

  /** What the index knows a dataset's chunk by. */
  keyOf(dataset: number, fingerprint: string): string {
    return scopedKey(fingerprint, this.parts.scopeOf(dataset));
  }

  /** A reference to what the index has found, unless that is dead. */
  reuse(entry: IndexEntry | undefined, length: number, fingerprint: string): Run | undefined {
    const run = entry && runOf(entry, length, fingerprint);
    return run && this.parts.chunks.claim(run) ? run : undefined;
  }

  /** As `delta` if one is given, and its base is still alive. */
  storeData(dataset: number, chunk: Buffer, fingerprint: string, delta?: Delta, inBatch?: ChunkInBatch): Run {
    // The base may have come from a cache that outlived its container.
    const hasBase = delta && this.parts.isStored(delta.base.container) && this.parts.chunks.claim(delta.base);
    return this.#store(dataset, 'data', chunk, fingerprint, hasBase ? delta : undefined, inBatch);
  }

  /** One page of a tree or recipe. A copy in a container before `oldestReused` is passed over. */
  storePage(dataset: number, page: Buffer, oldestReused = 0): Run {
    const fingerprint = fingerprintOf(page, this.parts.key);
    const known = this.parts.chunks.find('tree', this.keyOf(dataset, fingerprint));
    const reused = known && known.container >= oldestReused ? this.reuse(known, page.length, fingerprint) : undefined;
    return reused ?? this.#store(dataset, 'tree', page, fingerprint, undefined);
  }

  #store(
    dataset: number,
    kind: ChunkKind,
    chunk: Buffer,
    fingerprint: string,
    delta: Delta | undefined,
    inBatch?: ChunkInBatch,
  ): Run {
    const { chunks, compression, packer, scopeOf } = this.parts;
    const scope = scopeOf(dataset);
    const stored = delta ? encodeDelta(delta) : chunk;
    const { container, slot } = packer.add(
      { dataset, kind, scope, compression },
      { stored, fingerprint, isDelta: delta !== undefined, inBatch: delta ? undefined : inBatch },
    );
    const entry = { container, slot, delta: delta && { storedLength: stored.length, base: delta.base } };
    chunks.add(kind, scopedKey(fingerprint, scope), entry);
    return runOf(entry, chunk.length, fingerprint);
  }
}
