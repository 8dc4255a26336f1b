import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { fingerprintOf } from '../container/fingerprint.js';
import { addressOf, frameKey, type FrameAddress } from '../container/frame.js';
import { SLOTS_PER_FRAME, type Run } from '../container/run.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { numberKey, PREFIX } from '../index/keys.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { lruOf } from '../util/lru.js';

const CACHED_FRAMES = 2048;
const ROWS_PER_STEP = 16;

/** A chunk of the lender that has been copied. */
export interface Copied {
  readonly length: number;
  /** Its check word there. */
  readonly check: number;
  /** Its fingerprint here. */
  readonly fingerprint: string;
}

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
  /** By position in the frame. */
  readonly #frames = lruOf<string, Map<number, Copied>>(CACHED_FRAMES);

  constructor(index: BufferedIndex, lenderId: string) {
    this.#index = index;
    this.#lender = fingerprintOf(Buffer.from(lenderId), undefined).slice(0, 8);
  }

  /** Undefined unless all of them are known, and are what the run says. */
  chunksOf(run: Run): Copied[] | undefined {
    const known = this.#frame(addressOf(run));
    const chunks: Copied[] = [];
    let [length, check] = [0, 0];
    for (let position = run.slot % SLOTS_PER_FRAME; chunks.length < run.count; position++) {
      const chunk = known.get(position);
      if (chunk === undefined) return undefined;
      chunks.push(chunk);
      [length, check] = [length + chunk.length, (check + chunk.check) >>> 0];
    }
    return length === run.length && check === run.check ? chunks : undefined;
  }

  /** Each run is one chunk of that frame. */
  noteChunks(address: FrameAddress, chunks: readonly { run: Run; fingerprint: string }[]): void {
    const known = this.#frame(address);
    for (const { run, fingerprint } of chunks)
      known.set(run.slot % SLOTS_PER_FRAME, { length: run.length, check: run.check, fingerprint });
    const writer = new ByteWriter(48 * known.size).varint(known.size);
    for (const [position, { length, check, fingerprint }] of known)
      writer.varint(position).varint(length).uint32(check).name(fingerprint);
    this.#index.put(PREFIX.addressBooks, this.#frameRow(address), writer.finish());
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

  #frame(address: FrameAddress): Map<number, Copied> {
    let known = this.#frames.get(frameKey(address));
    if (known) return known;
    const reader = new ByteReader(this.#index.get(PREFIX.addressBooks, this.#frameRow(address)) ?? Buffer.of(0));
    known = new Map(
      reader.list(() => [
        reader.varint(),
        { length: reader.varint(), check: reader.uint32(), fingerprint: reader.name() },
      ]),
    );
    this.#frames.set(frameKey(address), known);
    return known;
  }

  #frameRow({ container, number }: FrameAddress): string {
    return `${this.#lender}${numberKey(container)}f${numberKey(number)}`;
  }

  #pageRow({ container, slot }: Run): string {
    return `${this.#lender}${numberKey(container)}p${numberKey(slot)}`;
  }
}
