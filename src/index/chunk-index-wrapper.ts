import type { ContainerId } from '../container/container-id.js';
import type { ChunkKind, Run } from '../container/run.js';
import type { Usage } from '../container/usage.js';
import type { IndexEntry, ManagedChunkIndex } from './chunk-index.js';

/** Passes every call on. A subclass overrides what it changes. */
export class ChunkIndexWrapper implements ManagedChunkIndex {
  protected readonly inner: ManagedChunkIndex;

  constructor(inner: ManagedChunkIndex) {
    this.inner = inner;
  }

  get lookups(): number {
    return this.inner.lookups;
  }

  get prefixes(): readonly string[] {
    return this.inner.prefixes;
  }

  find(kind: ChunkKind, key: string): IndexEntry | undefined {
    return this.inner.find(kind, key);
  }

  findMany(keys: readonly string[]): Promise<(IndexEntry | undefined)[]> {
    return this.inner.findMany(keys);
  }

  findRecent(key: string): IndexEntry | undefined {
    return this.inner.findRecent(key);
  }

  add(kind: ChunkKind, key: string, entry: IndexEntry): void {
    this.inner.add(kind, key, entry);
  }

  isDead(entry: IndexEntry): boolean {
    return this.inner.isDead(entry);
  }

  claim(run: Run): boolean {
    return this.inner.claim(run);
  }

  keptRuns(): Iterable<Run> {
    return this.inner.keptRuns();
  }

  recordClaims(usage: Usage): () => void {
    return this.inner.recordClaims(usage);
  }

  dropIfDead(prefix: string, key: string, row: Buffer): boolean {
    return this.inner.dropIfDead(prefix, key, row);
  }

  noteStored(container: ContainerId, frames: readonly Buffer[]): void {
    this.inner.noteStored(container, frames);
  }

  settled(): Promise<void> {
    return this.inner.settled();
  }

  close(): Promise<void> {
    return this.inner.close();
  }
}
