import type { ContainerId } from '../container/container-id.js';
import { checkWordOf, FINGERPRINT_BYTES } from '../container/fingerprint.js';
import {
  CHUNK_KINDS,
  readRun,
  storedRuns,
  writeRun,
  type ChunkAddress,
  type ChunkKind,
  type Run,
} from '../container/run.js';
import { GLOBAL_SCOPE, type Scope } from '../container/scope.js';
import type { Usage } from '../container/usage.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import type { BufferedIndex } from './buffered-index.js';
import type { DamageTable } from './damage-table.js';
import type { DeletionTable } from './deletion-table.js';
import { FingerprintFilter } from './fingerprint-filter.js';
import { numberKey, PREFIX } from './keys.js';

/** A reference to one chunk, less what the chunk itself tells. */
export type IndexEntry = ChunkAddress & Pick<Run, 'delta'>;

/** Finds stored chunks by their `scopedKey`. A miss costs room, never data. */
export interface ChunkIndex {
  find(kind: ChunkKind, key: string): IndexEntry | undefined;
  /** Chunks of data. */
  findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]>;
  /** Finds a chunk of data that was added since a `findMany` began. */
  findRecent(key: string): IndexEntry | undefined;
  add(kind: ChunkKind, key: string, entry: IndexEntry): void;
  /** Whether a chunk, or the base that it needs, must not be referred to any more. */
  isDead(entry: IndexEntry): boolean;
  /** Call it before referring to one chunk. False if that is dead; otherwise no running reclaim will free it. */
  claim(run: Run): boolean;
}

/** A chunk index as those see it who fill the store and free it. */
export interface ManagedChunkIndex extends ChunkIndex {
  /** How many chunks of data have been looked up. */
  readonly lookups: number;
  /** Those of its rows, each of which leads to a chunk. */
  readonly prefixes: readonly string[];
  /** The chunks that must stay even if no file refers to them. */
  keptRuns(): Iterable<Run>;
  /** Enters all claims in `usage`, until the result is called. */
  recordClaims(usage: Usage): () => void;
  /** `row` is what a key once led to. It may have been stored anew since. Returns whether the key was dropped. */
  dropIfDead(prefix: string, key: string, row: Buffer): boolean;
  noteStored(container: ContainerId, frames: readonly Buffer[]): void;
  /** Resolves when what it does in the background for the calls so far has ended. */
  settled(): Promise<void>;
  close(): Promise<void>;
}

/** The scope comes last, so that the copies of a chunk in all datasets lie side by side. */
export function scopedKey(fingerprint: string, scope: Scope): string {
  return scope === GLOBAL_SCOPE ? fingerprint : fingerprint + numberKey(scope);
}

export function fingerprintIn(key: string): string {
  return key.slice(0, FINGERPRINT_BYTES);
}

export function runOf({ container, slot, delta }: IndexEntry, length: number, fingerprint: string): Run {
  return { container, slot, count: 1, length, check: checkWordOf(fingerprint), delta };
}

const addressWriter = new ByteWriter();

/** The result lasts until the next call. The index's buffer copies a value this short. */
export function encodeAddress({ container, slot, delta }: IndexEntry): Buffer {
  const writer = addressWriter.restart().varint(container).varint(slot);
  if (delta) writeRun(writer.varint(delta.storedLength), delta.base);
  return writer.finishWithKeptView();
}

export function decodeAddress(row: Buffer): IndexEntry {
  const reader = new ByteReader(row);
  return {
    container: reader.varint() as ContainerId,
    slot: reader.varint(),
    delta: reader.remaining > 0 ? { storedLength: reader.varint(), base: readRun(reader) } : undefined,
  };
}

export function decodeFound(row: Buffer | null | undefined): IndexEntry | undefined {
  return row ? decodeAddress(row) : undefined;
}

/** Keeps fingerprints beside the live tree, so that one write makes both durable. */
export class LocalChunkIndex implements ManagedChunkIndex {
  lookups = 0;
  readonly prefixes = CHUNK_KINDS.map(PREFIX.fingerprintsOf);
  #claimed: Usage | undefined;
  readonly #index: BufferedIndex;
  readonly #deletions: DeletionTable;
  readonly #damage: DamageTable;
  /** Of all its chunks of data, if it had none when it was opened. It spares a first backup nearly every lookup. */
  readonly #filter: FingerprintFilter | undefined;

  constructor(index: BufferedIndex, deletions: DeletionTable, damage: DamageTable) {
    this.#damage = damage;
    this.#index = index;
    this.#deletions = deletions;
    if (index.scan(PREFIX.fingerprintsOf('data'), '', 1).length === 0) this.#filter = new FingerprintFilter();
  }

  find(kind: ChunkKind, key: string): IndexEntry | undefined {
    return decodeFound(this.#index.get(PREFIX.fingerprintsOf(kind), key));
  }

  async findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    this.lookups += keys.length;
    const filter = this.#filter;
    const asked = filter ? keys.filter((key) => filter.mayHave(key)) : keys;
    const rows = asked.length === 0 ? [] : await this.#index.getManyAsync(PREFIX.fingerprintsOf('data'), asked);
    let next = 0;
    return keys.map((key) => (key === asked[next] ? decodeFound(rows[next++]) : undefined));
  }

  findRecent(key: string): IndexEntry | undefined {
    if (this.#filter?.mayHave(key) === false) return undefined;
    return decodeFound(this.#index.peek(PREFIX.fingerprintsOf('data'), key));
  }

  add(kind: ChunkKind, key: string, entry: IndexEntry): void {
    if (kind === 'data') this.#filter?.add(key);
    this.#index.put(PREFIX.fingerprintsOf(kind), key, encodeAddress(entry));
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
    if (this.#claimed) for (const stored of storedRuns(run)) this.#claimed.addRun(stored);
    return true;
  }

  keptRuns(): Iterable<Run> {
    return [];
  }

  recordClaims(usage: Usage): () => void {
    this.#claimed = usage;
    return () => (this.#claimed = undefined);
  }

  dropIfDead(prefix: string, key: string, row: Buffer): boolean {
    const present = this.isDead(decodeAddress(row)) ? this.#index.get(prefix, key) : undefined;
    if (present === undefined || !this.isDead(decodeAddress(present))) return false;
    this.#index.delete(prefix, key);
    return true;
  }

  noteStored(): void {}

  settled(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
