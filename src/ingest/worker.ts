import { encodeFrame, type Compression, type FrameAddress } from '../container/frame.js';
import { fingerprintOf, type ChunkKind } from '../container/run.js';
import { becomeBatchThread } from '../native/addon.js';
import { serveCalls } from '../support/worker-calls.js';
import { cutChunks } from './chunker.js';

/** A stretch of one file. A batch holds several, end to end. */
export interface Segment {
  readonly length: number;
  readonly isFinal: boolean;
}

interface CutResult {
  /** For each segment, what `cutChunks` gave. */
  cuts: number[][];
  /** Those of all chunks in order, packed. */
  fingerprints: string;
}

interface EncodeRequest {
  memory: ArrayBufferLike;
  kind: ChunkKind;
  offsets: readonly number[];
  fingerprints: Uint8Array;
  address: FrameAddress;
  compression: Compression;
}

/** `memory` is shared with the caller, who leaves it alone until the answer comes. */
const methods = {
  cut({ memory, segments }: { memory: ArrayBufferLike; segments: readonly Segment[] }): CutResult {
    const fingerprints: string[] = [];
    let segmentStart = 0;
    const cuts = segments.map(({ length, isFinal }) => {
      const data = Buffer.from(memory, segmentStart, length);
      const lengths = cutChunks(data, isFinal);
      let start = 0;
      for (const cut of lengths) {
        if (cut > 0) fingerprints.push(fingerprintOf(data.subarray(start, start + cut)));
        start += Math.abs(cut);
      }
      segmentStart += length;
      return lengths;
    });
    return { cuts, fingerprints: fingerprints.join('') };
  },

  encode({ memory, kind, offsets, fingerprints, address, compression }: EncodeRequest): {
    stored: ArrayBuffer;
  } {
    const frame = {
      kind,
      offsets,
      fingerprints: Buffer.from(fingerprints),
      data: Buffer.from(memory, 0, offsets.at(-1)),
    };
    return { stored: encodeFrame(frame, address, compression).buffer };
  },
};

export type IngestApi = typeof methods;

becomeBatchThread();
serveCalls(methods);
