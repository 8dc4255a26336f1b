import { LRUCache } from 'lru-cache';
import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { fingerprintOf } from '../container/fingerprint.js';
import { addressOf, frameKey, type FrameAddress } from '../container/frame.js';
import type { Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { numberKey, PREFIX } from '../index/keys.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader, ByteWriter, MIB } from '../util/bytes.js';
import { copiedChunksIn, withCopies, type CopiedChunk, type NewCopy } from './copied-frame.js';

const CACHE_BYTES = 32 * MIB;
const ROWS_PER_STEP = 16;

/** What a page of the lender, with all below it, has become. It holds while that transfer's snapshot does. */
export interface CopiedTree {
  readonly transfer: string;
  readonly encoded: Buffer;
}

/**
 * Remembers what the addresses of one lender stand for, so that nothing is read twice. An address never changes its
 * meaning, while fingerprints differ between repositories with their keys. A lost row costs only a read.
 */
export class AddressBook {
  readonly #index: BufferedIndex;
  /** All its keys start with this. */
  readonly #lender: string;
  readonly #frames = new LRUCache<string, Buffer>({ maxSize: CACHE_BYTES, sizeCalculation: (row) => row.length + 200 });

  /** Files that are neighbours mostly share it. */
  #lastFrame: { address: FrameAddress; scope: Scope; row: Buffer } | undefined;

  constructor(index: BufferedIndex, lenderId: string) {
    this.#index = index;
    this.#lender = fingerprintOf(Buffer.from(lenderId), undefined).slice(0, 8);
  }

  /** Undefined unless all of them have been copied into that scope. */
  chunksOf(run: Run, scope: Scope): CopiedChunk[] | undefined {
    const address = addressOf(run);
    let last = this.#lastFrame;
    if (last?.address.container !== address.container || last.address.number !== address.number || last.scope !== scope)
      last = this.#lastFrame = { address, scope, row: this.#frame(address, scope) };
    return copiedChunksIn(last.row, run);
  }

  /** They are all from that frame. */
  noteChunks(address: FrameAddress, scope: Scope, copies: readonly NewCopy[]): void {
    const row = withCopies(this.#frame(address, scope), copies);
    this.#lastFrame = undefined;
    this.#frames.set(`${frameKey(address)} ${scope}`, row);
    this.#index.put(PREFIX.addressBooks, this.#frameRow(address, scope), row);
  }

  treeAt(top: Run): CopiedTree | undefined {
    const row = this.#index.get(PREFIX.addressBooks, this.#pageRow(top));
    const reader = row && new ByteReader(row);
    if (reader === undefined || reader.uint32() !== top.check || reader.varint() !== top.length) return undefined;
    return { transfer: reader.name(), encoded: reader.blob() };
  }

  noteTree(top: Run, { transfer, encoded }: CopiedTree): void {
    const row = new ByteWriter().uint32(top.check).varint(top.length).name(transfer).blob(encoded).finish();
    this.#index.put(PREFIX.addressBooks, this.#pageRow(top), row);
  }

  /** Drops the rows of the containers that the lender has freed since the last call. */
  async keepOnly(containers: readonly ContainerId[]): Promise<void> {
    const row = this.#index.get(PREFIX.addressBooks, this.#lender);
    const [present, slice] = [new Set(containers), new TimeSlice()];
    for (const container of row ? readIds(new ByteReader(row)) : []) {
      if (!present.has(container)) this.#dropRows(this.#lender + numberKey(container));
      await slice.yieldIfSpent();
    }
    this.#index.put(PREFIX.addressBooks, this.#lender, writeIds(new ByteWriter(), containers).finish());
  }

  #dropRows(start: string): void {
    for (let after: string | undefined = start; after !== undefined;) {
      const keys: string[] = this.#index.scan(PREFIX.addressBooks, after, ROWS_PER_STEP).map(([key]) => key);
      const own = keys.filter((key) => key.startsWith(start));
      for (const key of own) this.#index.delete(PREFIX.addressBooks, key);
      after = own.length === keys.length ? own.at(-1) : undefined;
    }
  }

  #frame(address: FrameAddress, scope: Scope): Buffer {
    const key = `${frameKey(address)} ${scope}`;
    let row = this.#frames.get(key);
    if (row === undefined) {
      row = this.#index.get(PREFIX.addressBooks, this.#frameRow(address, scope)) ?? Buffer.alloc(0);
      this.#frames.set(key, row);
    }
    return row;
  }

  #frameRow({ container, number }: FrameAddress, scope: Scope): string {
    return `${this.#lender}${numberKey(container)}f${numberKey(number)}${numberKey(scope)}`;
  }

  #pageRow({ container, slot }: Run): string {
    return `${this.#lender}${numberKey(container)}p${numberKey(slot)}`;
  }
}
