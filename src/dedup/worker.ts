import { getPriority, setPriority } from 'node:os';
import { workerData } from 'node:worker_threads';
import { unpackInto } from '../container/compression.js';
import { encodeFrame, type Compression, type FrameAddress } from '../container/frame.js';
import type { ChunkKind } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { becomeBatchThread } from '../native/addon.js';
import { serveCalls } from '../util/worker-calls.js';
import { matchChunks, type Match } from './delta/resemblance.js';

const WORKER_NICENESS = 10;

export interface IngestSettings {
  /** The threads run at a lower priority, and get little of a core that other programs want. */
  readonly isNice: boolean;
}

export interface Span {
  readonly start: number;
  readonly length: number;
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
