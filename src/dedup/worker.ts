import { getPriority, setPriority } from 'node:os';
import { workerData } from 'node:worker_threads';
import { unpackInto } from '../container/compression.js';
import { fingerprintsOf, type ChunkKey } from '../container/fingerprint.js';
import { encodeFrame, type Compression, type FrameAddress } from '../container/frame.js';
import type { ChunkKind } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { becomeBatchThread } from '../native/addon.js';
import { serveCalls } from '../util/worker-calls.js';
import { cutChunks, gearOf } from './chunker.js';
import { hookKeys, matchChunks, type Match } from './delta/resemblance.js';

const WORKER_NICENESS = 10;

export interface IngestSettings {
  /** The threads run at a lower priority, and get little of a core that other programs want. */
  readonly isNice: boolean;
}

export interface Span {
  readonly start: number;
  readonly length: number;
}

interface CutRequest {
  memory: ArrayBufferLike;
  start: number;
  inputs: readonly CutInput[];
  findsHooks: boolean;
  key: ChunkKey;
}

interface HooksRequest {
  memory: ArrayBufferLike;
  /** The start and length of each chunk. */
  spans: Uint32Array;
  key: ChunkKey;
}

interface MatchRequest {
  memory: ArrayBufferLike;
  targets: readonly Span[];
  baseMemory: ArrayBufferLike;
  bases: readonly Span[];
}

interface ExtractRequest {
  memory: ArrayBufferLike;
  /** The payload lies in `memory`, and what is wanted in the frame's data. */
  frames: readonly { payload: Span; isCompressed: boolean; rawBytes: number; wanted: readonly Span[] }[];
  wantedBytes: number;
}

/** A range of one file. A batch holds several, end to end. */
export interface CutInput {
  readonly length: number;
  readonly isFinal: boolean;
}

export interface CutResult {
  /** For each input, what `cutChunks` gave. */
  cuts: number[][];
  /** Those of all chunks in order, packed. */
  fingerprints: string;
  /** The super-features of some chunks, by their number. */
  hooks: Map<number, string[]>;
}

export interface EncodeRequest {
  memory: ArrayBufferLike;
  kind: ChunkKind;
  scope: Scope;
  offsets: readonly number[];
  deltas: ReadonlySet<number>;
  fingerprints: string;
  address: FrameAddress;
  compression: Compression;
}

let unpacked = Buffer.alloc(0);

/** `memory` is shared with the caller, who leaves it alone until the answer comes. */
const methods = {
  match({ memory, targets, baseMemory, bases }: MatchRequest): (Match | undefined)[] {
    const views = (of: ArrayBufferLike, spans: readonly Span[]): Buffer[] =>
      spans.map(({ start, length }) => Buffer.from(of, start, length));
    return matchChunks(views(memory, targets), views(baseMemory, bases));
  },

  cut({ memory, start: firstStart, inputs, findsHooks, key }: CutRequest): CutResult {
    const gear = gearOf(key);
    const hooks = new Map<number, string[]>();
    /** The start and length of each chunk. */
    const spans: number[] = [];
    let inputStart = firstStart;
    const cuts = inputs.map(({ length, isFinal }) => {
      const data = Buffer.from(memory, inputStart, length);
      const lengths = cutChunks(data, isFinal, gear);
      let start = 0;
      for (const cut of lengths) {
        if (cut > 0) {
          const keys = findsHooks ? hookKeys(data, gear, start, start + cut) : undefined;
          if (keys) hooks.set(spans.length / 2, keys);
          spans.push(inputStart + start, cut);
        }
        start += Math.abs(cut);
      }
      inputStart += length;
      return lengths;
    });
    return { cuts, fingerprints: fingerprintsOf(Buffer.from(memory), Uint32Array.from(spans), key), hooks };
  },

  /** As `cut` gives them, for chunks that are cut already. */
  hooks({ memory, spans, key }: HooksRequest): Map<number, string[]> {
    const [data, gear, hooks] = [Buffer.from(memory), gearOf(key), new Map<number, string[]>()];
    for (let number = 0; number < spans.length / 2; number++) {
      const start = spans[2 * number] as number;
      const keys = hookKeys(data, gear, start, start + (spans[2 * number + 1] as number));
      if (keys) hooks.set(number, keys);
    }
    return hooks;
  },

  /** Parts of stored frames, end to end. */
  extract({ memory, frames, wantedBytes }: ExtractRequest): { bytes: ArrayBuffer } {
    const bytes = Buffer.allocUnsafeSlow(wantedBytes);
    let filled = 0;
    for (const { payload, isCompressed, rawBytes, wanted } of frames) {
      if (unpacked.length < rawBytes) unpacked = Buffer.allocUnsafeSlow(2 * rawBytes);
      unpackInto(unpacked.subarray(0, rawBytes), Buffer.from(memory, payload.start, payload.length), isCompressed);
      for (const { start, length } of wanted) filled += unpacked.copy(bytes, filled, start, start + length);
    }
    return { bytes: bytes.buffer };
  },

  encode(requests: readonly EncodeRequest[]): ArrayBuffer[] {
    return requests.map(({ memory, kind, scope, offsets, deltas, fingerprints, address, compression }) => {
      const data = Buffer.from(memory, 0, offsets.at(-1));
      const frame = { kind, scope, offsets, deltas, fingerprints: Buffer.from(fingerprints, 'latin1'), data };
      return encodeFrame(frame, address, compression).buffer;
    });
  },
};

export type IngestApi = typeof methods;

// On Linux both apply to this thread alone. Waking it must not hold up the reply to a writer.
becomeBatchThread();
if ((workerData as IngestSettings).isNice) setPriority(Math.min(19, getPriority() + WORKER_NICENESS));
serveCalls(methods);
