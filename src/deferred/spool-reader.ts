import { containerName, type ContainerId } from '../container/container-id.js';
import { fingerprintAt } from '../container/fingerprint.js';
import { locateRun } from '../container/frame-chunks.js';
import { addressOf, parseFrame, type ChunkTable } from '../container/frame.js';
import { SLOTS_PER_FRAME } from '../container/run.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import type { Reference } from '../snapshot/piece.js';
import type { ReadableStore } from '../store/object-store.js';
import type { Eventually } from '../util/async.js';
import { defined, unlessDamaged, unlessUnreadable } from '../util/errors.js';
import type { SpoolHeads } from './spool-heads.js';

/** A whole chunk, of which a reference may use only a part. */
export interface SpooledChunk {
  readonly fingerprint: string;
  /** Where it lies in its frame's data. */
  readonly from: number;
  readonly to: number;
  readonly part: { readonly skip: number; readonly length: number };
}

type UseFrame = (number: number, table: ChunkTable, data: Buffer) => void;

function chunksIn(table: ChunkTable, { run, skip, length }: Reference): SpooledChunk[] {
  const start = locateRun(table, run) + skip;
  const chunks: SpooledChunk[] = [];
  const first = run.slot % SLOTS_PER_FRAME;
  for (let index = first; index < first + run.count; index++) {
    const [from, to] = [defined(table.offsets[index]), defined(table.offsets[index + 1])];
    const usedFrom = Math.max(from, start);
    const part = { skip: usedFrom - from, length: Math.min(to, start + length) - usedFrom };
    if (part.length > 0) chunks.push({ fingerprint: fingerprintAt(table.fingerprints, index), from, to, part });
  }
  return chunks;
}

/** Reads the spool past the cache, which it would only flush. Without heads, and after damage, the usual reader does. */
export class SpoolReader {
  readonly #store: ReadableStore;
  readonly #chunks: ChunkReader;
  readonly #heads: SpoolHeads;

  constructor(store: ReadableStore, chunks: ChunkReader, heads: SpoolHeads) {
    this.#store = store;
    this.#chunks = chunks;
    this.#heads = heads;
  }

  chunksOf(reference: Reference): Eventually<SpooledChunk[]> {
    const address = addressOf(reference.run);
    const known = unlessDamaged(() => {
      const head = this.#heads.of(address.container)?.[address.number];
      return head && chunksIn(head, reference);
    });
    return known ?? this.#chunks.withFrame(address, (frame) => chunksIn(frame, reference));
  }

  /**
   * Reads some frames together. `use` gets each one's checked data, and must keep no view of it. Returns the errors
   * of the frames that have failed.
   */
  async read(container: ContainerId, numbers: readonly number[], use: UseFrame): Promise<Map<number, unknown>> {
    const failures = new Map<number, unknown>();
    const stored = await this.#readStored(container, numbers);
    for (const number of numbers) {
      const address = { container, number };
      const bytes = stored.get(number);
      const frame = bytes && unlessDamaged(() => parseFrame(bytes, address));
      try {
        if (frame && !frame.isCompressed) use(number, frame, frame.payload);
        else await this.#chunks.withFrame(address, (decoded) => use(number, decoded, decoded.data));
      } catch (error) {
        failures.set(number, error);
      }
    }
    return failures;
  }

  async #readStored(container: ContainerId, numbers: readonly number[]): Promise<Map<number, Buffer>> {
    const heads = unlessDamaged(() => this.#heads.of(container));
    const [first, last] = [heads?.[Math.min(...numbers)], heads?.[Math.max(...numbers)]];
    const range = first && last && { offset: first.offset, length: last.offset + last.storedBytes - first.offset };
    const bytes = range && (await unlessUnreadable(this.#store.read(containerName(container), range)));
    if (range === undefined || bytes === undefined) return new Map();
    return new Map(
      numbers.map((number) => {
        const { offset, storedBytes } = defined(heads?.[number]);
        return [number, bytes.subarray(offset - range.offset, offset - range.offset + storedBytes)];
      }),
    );
  }
}
