import type { ContainerId } from '../container/container-id.js';
import { encodeDelta, type Delta } from '../container/delta.js';
import { fingerprintOf, type ChunkKey, type ChunkKind, type Run } from '../container/run.js';
import { runOf, type ChunkIndex, type IndexEntry } from '../index/chunk-index.js';
import type { Packer } from './packer.js';

/** Stores single chunks and enters them in the index. Every new reference to a chunk comes from here. */
export class ChunkWriter {
  readonly key: ChunkKey;
  readonly #chunks: ChunkIndex;
  readonly #packer: Packer;
  readonly #isStored: (container: ContainerId) => boolean;

  constructor(chunks: ChunkIndex, packer: Packer, isStored: (container: ContainerId) => boolean, key: ChunkKey) {
    this.key = key;
    this.#chunks = chunks;
    this.#packer = packer;
    this.#isStored = isStored;
  }

  /** Back-pressure. Await it before each few MiB. */
  waitForRoom(): Promise<void> {
    return this.#packer.waitForRoom();
  }

  /** A reference to what the index has found, unless that is dead. */
  reuse(entry: IndexEntry | undefined, length: number, fingerprint: string): Run | undefined {
    const run = entry && runOf(entry, length, fingerprint);
    return run && this.#chunks.claim(run) ? run : undefined;
  }

  /** As `delta` if one is given, and its base is still alive. */
  storeData(dataset: number, chunk: Buffer, fingerprint: string, delta?: Delta): Run {
    // The base may have come from a cache that outlived its container.
    const hasBase = delta && this.#isStored(delta.base.container) && this.#chunks.claim(delta.base);
    return this.#store(dataset, 'data', chunk, fingerprint, hasBase ? delta : undefined);
  }

  /** One page of a tree or recipe. */
  storePage(dataset: number, page: Buffer): Run {
    const fingerprint = fingerprintOf(page, this.key);
    return (
      this.reuse(this.#chunks.find('tree', fingerprint), page.length, fingerprint) ??
      this.#store(dataset, 'tree', page, fingerprint, undefined)
    );
  }

  #store(dataset: number, kind: ChunkKind, chunk: Buffer, fingerprint: string, delta: Delta | undefined): Run {
    const stored = delta ? encodeDelta(delta) : chunk;
    const { container, slot } = this.#packer.add(dataset, kind, { stored, fingerprint, isDelta: delta !== undefined });
    const entry = { container, slot, delta: delta && { storedLength: stored.length, base: delta.base } };
    this.#chunks.add(kind, fingerprint, entry);
    return runOf(entry, chunk.length, fingerprint);
  }
}
