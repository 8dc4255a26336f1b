import type { ContainerId } from '../container/container-id.js';
import {
  checkWordOf,
  readRun,
  storedRuns,
  writeRun,
  type ChunkAddress,
  type ChunkKind,
  type Run,
} from '../container/run.js';
import type { Usage } from '../container/usage.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import type { DamageLog } from './damage-log.js';
import type { DeletionLog } from './deletion-log.js';
import { PREFIX } from './keys.js';

/** A reference to one chunk, less what the chunk itself tells. */
export type IndexEntry = ChunkAddress & Pick<Run, 'delta'>;

/** Finds stored chunks by their SHA-256, given as one character per byte. A miss costs room, never data. */
export interface ChunkIndex {
  find(kind: ChunkKind, fingerprint: string): IndexEntry | undefined;
  findMany(kind: ChunkKind, fingerprints: readonly string[]): Promise<(IndexEntry | undefined)[]>;
  /** Finds a chunk that was added since a `findMany` began. */
  findRecent(kind: ChunkKind, fingerprint: string): IndexEntry | undefined;
  add(kind: ChunkKind, fingerprint: string, entry: IndexEntry): void;
  /** Whether a chunk, or the base that it needs, must not be referred to any more. */
  isDead(entry: IndexEntry): boolean;
  /** Call it before referring to one chunk. False if that is dead; otherwise no running reclaim will free it. */
  claim(run: Run): boolean;
}

export function runOf({ container, slot, delta }: IndexEntry, length: number, fingerprint: string): Run {
  return { container, slot, count: 1, length, check: checkWordOf(fingerprint), delta };
}

export function encodeAddress({ container, slot, delta }: IndexEntry): Buffer {
  const writer = new ByteWriter(delta ? 48 : 16).varint(container).varint(slot);
  if (delta) writeRun(writer.varint(delta.storedLength), delta.base);
  return writer.finish();
}

export function decodeAddress(row: Buffer): IndexEntry {
  const reader = new ByteReader(row);
  return {
    container: reader.varint() as ContainerId,
    slot: reader.varint(),
    delta: reader.remaining > 0 ? { storedLength: reader.varint(), base: readRun(reader) } : undefined,
  };
}

function decodeFound(row: Buffer | null | undefined): IndexEntry | undefined {
  return row ? decodeAddress(row) : undefined;
}

/** Keeps fingerprints beside the live tree, so that one write makes both durable. */
export class LocalChunkIndex implements ChunkIndex {
  /** Set while room is being reclaimed. */
  claimed: Usage | undefined;
  readonly #index: BufferedIndex;
  readonly #deletions: DeletionLog;
  readonly #damage: DamageLog;

  constructor(index: BufferedIndex, deletions: DeletionLog, damage: DamageLog) {
    this.#damage = damage;
    this.#index = index;
    this.#deletions = deletions;
  }

  find(kind: ChunkKind, fingerprint: string): IndexEntry | undefined {
    return decodeFound(this.#index.get(PREFIX.fingerprintsOf(kind), fingerprint));
  }

  async findMany(kind: ChunkKind, fingerprints: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    return (await this.#index.getManyAsync(PREFIX.fingerprintsOf(kind), fingerprints)).map(decodeFound);
  }

  findRecent(kind: ChunkKind, fingerprint: string): IndexEntry | undefined {
    return decodeFound(this.#index.peek(PREFIX.fingerprintsOf(kind), fingerprint));
  }

  add(kind: ChunkKind, fingerprint: string, entry: IndexEntry): void {
    this.#index.put(PREFIX.fingerprintsOf(kind), fingerprint, encodeAddress(entry));
  }

  isDead(entry: IndexEntry): boolean {
    return (
      this.#deletions.isDead(entry) ||
      this.#damage.has(entry) ||
      (entry.delta !== undefined && this.isDead(entry.delta.base))
    );
  }

  claim(run: Run): boolean {
    if (this.isDead(run)) return false;
    if (this.claimed) for (const stored of storedRuns(run)) this.claimed.addRun(stored);
    return true;
  }

  /** `row` is what a fingerprint or a super-feature once led to. It may have been stored anew since. */
  dropIfDead(prefix: string, key: string, row: Buffer): void {
    const present = this.isDead(decodeAddress(row)) ? this.#index.get(prefix, key) : undefined;
    if (present && this.isDead(decodeAddress(present))) this.#index.delete(prefix, key);
  }
}
