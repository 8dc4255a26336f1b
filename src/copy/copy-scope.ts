import type { ContainerId } from '../container/container-id.js';
import type { Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import type { Borrowing } from './borrowing.js';
import type { CopiedChunk } from './copied-frame.js';

/** In the place of a live folder's number. Only one transfer runs at a time. */
export const COPIED_DATASET = -1;

/** The scope that one transfer writes to. It gives references to the chunks that were copied there, and still live. */
export class CopyScope {
  readonly scope: Scope;
  readonly writer: ChunkWriter;
  readonly #borrowing: Borrowing;
  /** Nothing is freed during a transfer. */
  readonly #ownContainers = new Set<ContainerId>();

  constructor(borrowing: Borrowing, scope: Scope) {
    this.scope = scope;
    this.writer = borrowing.parts.chunkWriter.with({ scopeOf: () => scope });
    this.#borrowing = borrowing;
  }

  keyOf(fingerprint: string): string {
    return this.writer.keyOf(COPIED_DATASET, fingerprint);
  }

  /** For a run of the lender. */
  chunksOf(run: Run): CopiedChunk[] | undefined {
    return this.#borrowing.book.chunksOf(run, this.scope);
  }

  find(chunk: CopiedChunk): Run | undefined {
    return this.#whereItWas(chunk) ?? this.#inIndex(chunk);
  }

  /** It also finds the popular chunks, and those of other hosts. */
  async findMany(chunks: readonly CopiedChunk[]): Promise<(Run | undefined)[]> {
    const { writer } = this;
    const runs = chunks.map((chunk) => this.find(chunk));
    const keys = chunks.filter((_, position) => !runs[position]).map(({ fingerprint }) => this.keyOf(fingerprint));
    if (keys.length === 0) return runs;
    const found = (await writer.parts.chunks.findMany(keys)).values();
    return chunks.map(
      (chunk, position) => runs[position] ?? writer.reuse(found.next().value, chunk.length, chunk.fingerprint),
    );
  }

  #inIndex({ length, fingerprint }: CopiedChunk): Run | undefined {
    return this.writer.reuse(this.writer.parts.chunks.find('data', this.keyOf(fingerprint)), length, fingerprint);
  }

  #whereItWas({ run }: CopiedChunk): Run | undefined {
    return run && this.#hasOwn(run.container) && this.writer.parts.chunks.claim(run) ? run : undefined;
  }

  /**
   * The deletions of a container are dropped some time after it has gone, so it must be known to exist. Another host's
   * may have been left and entered again, with fewer chunks.
   */
  #hasOwn(container: ContainerId): boolean {
    const { hosts, layoutTable, packer } = this.#borrowing.parts;
    if (this.#ownContainers.has(container)) return true;
    if (!hosts.owns(container) || !(packer.isUnstored(container) || layoutTable.has(container))) return false;
    this.#ownContainers.add(container);
    return true;
  }
}
