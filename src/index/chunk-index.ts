import type { ContainerId } from '../container/container-id.js';
import type { ChunkAddress, ChunkKind, Run } from '../container/run.js';
import type { Usage } from '../container/usage.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import type { DeletionLog } from './deletion-log.js';
import { PREFIX } from './keys.js';

/** Finds stored chunks by their SHA-256, given as one character per byte. A miss costs room, never data. */
export interface ChunkIndex {
  find(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined;

  findMany(kind: ChunkKind, fingerprints: readonly string[]): Promise<(ChunkAddress | undefined)[]>;

  /** Finds a chunk that was added since a `findMany` began. */
  findRecent(kind: ChunkKind, fingerprint: string): ChunkAddress | undefined;

  add(kind: ChunkKind, fingerprint: string, address: ChunkAddress): void;
  /** Call it before referring to what was found. False if that is dead; otherwise no running reclaim will free it. */
  claim(run: Run): boolean;
}

function decodeAddress(value: Buffer | null | undefined): ChunkAddress | undefined {
  if (!value) return undefined;
  const reader = new ByteReader(value);
  return { container: reader.varint() as ContainerId, slot: reader.varint() };
}

/** Keeps fingerprints beside the live tree, so that one write makes both durable. */
export class LocalChunkIndex implements ChunkIndex {
  /** Set while room is being reclaimed. */
  claimed: Usage | undefined;
  readonly #index: BufferedIndex;
  readonly #deletions: DeletionLog;

  constructor(index: BufferedIndex, deletions: DeletionLog) {
    this.#index = index;
    this.#deletions = deletions;
  }

  claim(run: Run): boolean {
    if (this.#deletions.isDead(run)) return false;
    this.claimed?.addRun(run);
    return true;
  }

  /** `row` is what the fingerprint once led to. The chunk may have been stored anew since. */
  dropIfDead(kind: ChunkKind, fingerprint: string, row: Buffer): void {
    const isDead = (address: ChunkAddress | undefined): boolean =>
      address !== undefined && this.#deletions.isDead(address);
    if (isDead(decodeAddress(row)) && isDead(this.find(kind, fingerprint)))
      this.#index.delete(PREFIX.fingerprintsOf(kind), fingerprint);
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
