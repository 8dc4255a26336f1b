import type { ContainerId } from '../container/container-id.js';
import type { ChunkAddress, ChunkKind } from '../container/run.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import { PREFIX } from './keys.js';

/** Finds stored chunks by their SHA-256, given as one character per byte. A miss costs room, never data. */
export interface ChunkIndex {
  find(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined;

  findMany(kind: ChunkKind, fingerprints: readonly string[]): Promise<(ChunkAddress | undefined)[]>;

  /** Finds a chunk that was added since a `findMany` began. */
  findRecent(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined;

  add(kind: ChunkKind, fingerprint: string, address: ChunkAddress): void;
}

function decodeAddress(value: Buffer | null | undefined): ChunkAddress | undefined {
  if (!value) return undefined;
  const reader = new ByteReader(value);
  return { container: reader.varint() as ContainerId, slot: reader.varint() };
}

/** Keeps fingerprints beside the live tree, so that one write makes both durable. */
export class LocalChunkIndex implements ChunkIndex {
  readonly #index: BufferedIndex;

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  find(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined {
    return decodeAddress(this.#index.get(PREFIX.fingerprintsOf(kind), fingerprint));
  }

  async findMany(kind: ChunkKind, fingerprints: readonly string[]): Promise<(ChunkAddress | undefined)[]> {
    return (await this.#index.getManyAsync(PREFIX.fingerprintsOf(kind), fingerprints)).map(decodeAddress);
  }

  findRecent(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined {
    return decodeAddress(this.#index.peek(PREFIX.fingerprintsOf(kind), fingerprint));
  }

  add(kind: ChunkKind, fingerprint: string, address: ChunkAddress): void {
    const value = new ByteWriter(16).varint(address.container).varint(address.slot).finish();
    this.#index.put(PREFIX.fingerprintsOf(kind), fingerprint, value);
  }
}
