import { KIB, totalLength } from '../util/bytes.js';
import { checked, freeArrayBuffer } from './addon.js';
import { runJob, type JobThread } from './jobs.js';

// As in loops.h and chunker.c.
export const MIN_CHUNK_BYTES = 2 * KIB;
export const MAX_CHUNK_BYTES = 64 * KIB;
const DIGEST_BYTES = 32;
const HOOK = { bytes: 16, firstKey: 4, secondKey: 10 };

/** A range of one file. Unless it is final, its end stays uncut where later bytes could change a cut. */
export interface CutInput {
  readonly length: number;
  readonly isFinal: boolean;
}

export interface CutSettings {
  readonly gear: Buffer;
  /** For the fingerprints. It may be empty. */
  readonly key: Buffer;
  readonly findsHooks: boolean;
  readonly thread: JobThread;
}

/** The super-features of some chunks, by their number. */
export type Hooks = Map<number, string[]>;

export interface CutResult {
  /** For each input, the lengths: positive for a chunk, negative for a run of zeros. */
  readonly cuts: readonly (readonly number[])[];
  /** Those of all chunks in order, packed, with one character for each byte. */
  readonly fingerprints: string;
  readonly hooks: Hooks;
}

function readHooks(found: Buffer, count: number): Hooks {
  const text = found.toString('latin1', 0, count * HOOK.bytes);
  const hooks: Hooks = new Map();
  for (let at = 0; at < text.length; at += HOOK.bytes) {
    const keys = [
      text.slice(at + HOOK.firstKey, at + HOOK.secondKey),
      text.slice(at + HOOK.secondKey, at + HOOK.bytes),
    ];
    hooks.set(found.readUInt32LE(at), keys);
  }
  return hooks;
}

/** The inputs lie end to end in `data`, which must not change meanwhile. */
export async function cutBatch(data: Buffer, inputs: readonly CutInput[], settings: CutSettings): Promise<CutResult> {
  const { gear, key, findsHooks, thread } = settings;
  const capacity = Math.floor(totalLength(inputs) / MIN_CHUNK_BYTES) + inputs.length;
  const { buffer } = Buffer.allocUnsafeSlow(12 * inputs.length + (4 + DIGEST_BYTES + HOOK.bytes) * capacity);
  const encoded = new Uint32Array(buffer, 0, 2 * inputs.length);
  const counts = new Uint32Array(buffer, 8 * inputs.length, inputs.length);
  const lengths = new Int32Array(buffer, 12 * inputs.length, capacity);
  const digests = Buffer.from(buffer, lengths.byteOffset + lengths.byteLength, DIGEST_BYTES * capacity);
  const found = Buffer.from(buffer, digests.byteOffset + digests.length);
  for (const [position, { length, isFinal }] of inputs.entries()) {
    encoded[2 * position] = length;
    encoded[2 * position + 1] = isFinal ? 1 : 0;
  }
  const buffers = [data, gear, key, encoded, counts, lengths, digests, found];
  const hooks = readHooks(found, checked(await runJob(thread, 'cutBatch', '', buffers, findsHooks ? 1 : 0)));

  const cuts: number[][] = [];
  let [next, chunkCount] = [0, 0];
  for (const count of counts) {
    const own: number[] = [];
    for (const end = next + count; next < end; next++) {
      const length = lengths[next] ?? 0;
      if (length > 0) chunkCount++;
      own.push(length);
    }
    cuts.push(own);
  }
  const fingerprints = digests.toString('latin1', 0, chunkCount * DIGEST_BYTES);
  freeArrayBuffer(buffer);
  return { cuts, fingerprints, hooks };
}

/** As `cutBatch` gives them, for chunks that are cut already. `spans` has the start and the length of each. */
export async function findHooks(data: Buffer, spans: Uint32Array, gear: Buffer, thread: JobThread): Promise<Hooks> {
  const found = Buffer.allocUnsafeSlow((HOOK.bytes * spans.length) / 2);
  return readHooks(found, checked(await runJob(thread, 'findHooks', '', [data, spans, gear, found])));
}
