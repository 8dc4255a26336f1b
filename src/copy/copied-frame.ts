import type { ContainerId } from '../container/container-id.js';
import { FINGERPRINT_BYTES } from '../container/fingerprint.js';
import { SLOTS_PER_FRAME, type Run } from '../container/run.js';

/** Where each field starts. The width is fixed, so that a row is used as it is, without decoding. */
const FIELD = { length: 0, check: 4, container: 8, slot: 16, fingerprint: 20 };
const CHUNK_BYTES = FIELD.fingerprint + FINGERPRINT_BYTES;

/** A chunk of the lender that has just been stored or found here. */
export interface NewCopy {
  readonly theirs: Run;
  readonly own: Run;
  /** The one that it has here. */
  readonly fingerprint: string;
}

/** A chunk of the lender that has been copied. */
export class CopiedChunk {
  readonly length: number;
  readonly #row: Buffer;
  readonly #start: number;

  constructor(row: Buffer, start: number) {
    this.length = row.readUInt32LE(start + FIELD.length);
    this.#row = row;
    this.#start = start;
  }

  get fingerprint(): string {
    return this.#row.toString('latin1', this.#start + FIELD.fingerprint, this.#start + CHUNK_BYTES);
  }

  /** Where it was here, if it was whole. It may have died since. */
  get run(): Run | undefined {
    const container = this.#row.readDoubleLE(this.#start + FIELD.container) as ContainerId;
    if (container === 0) return undefined;
    const slot = this.#row.readUInt32LE(this.#start + FIELD.slot);
    const check = this.#row.readUInt32LE(this.#start + FIELD.fingerprint);
    return { container, slot, count: 1, length: this.length, check, delta: undefined };
  }
}

/** From the row of the run's frame. Undefined unless all of them are known, and are what the run says. */
export function copiedChunksIn(row: Buffer, run: Run): CopiedChunk[] | undefined {
  const chunks: CopiedChunk[] = [];
  let [length, check] = [0, 0];
  for (let start = (run.slot % SLOTS_PER_FRAME) * CHUNK_BYTES; chunks.length < run.count; start += CHUNK_BYTES) {
    const chunk = start < row.length ? new CopiedChunk(row, start) : undefined;
    if (!chunk?.length) return undefined;
    chunks.push(chunk);
    length += chunk.length;
    check = (check + row.readUInt32LE(start + FIELD.check)) >>> 0;
  }
  return length === run.length && check === run.check ? chunks : undefined;
}

/** A new row, which has these chunks of its frame too. */
export function withCopies(before: Buffer, copies: readonly NewCopy[]): Buffer {
  const startOf = ({ theirs }: NewCopy): number => (theirs.slot % SLOTS_PER_FRAME) * CHUNK_BYTES;
  const row = Buffer.alloc(Math.max(before.length, ...copies.map((copy) => startOf(copy) + CHUNK_BYTES)));
  row.set(before);
  for (const copy of copies) {
    const [start, { theirs, own, fingerprint }] = [startOf(copy), copy];
    row.writeUInt32LE(theirs.length, start + FIELD.length);
    row.writeUInt32LE(theirs.check, start + FIELD.check);
    row.writeDoubleLE(own.delta ? 0 : own.container, start + FIELD.container);
    row.writeUInt32LE(own.slot, start + FIELD.slot);
    row.write(fingerprint, start + FIELD.fingerprint, 'latin1');
  }
  return row;
}
