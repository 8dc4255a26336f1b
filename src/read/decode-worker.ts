import { decompressPayload } from '../container/frame.js';
import { becomeBatchThread } from '../native/addon.js';
import { serveCalls } from '../support/worker-calls.js';

interface Job {
  /** The block holds the payload after the room for the result. */
  payloadLength: number;
  /** Shared, because V8 would count a block that moved back as new memory. */
  block: ArrayBufferLike;
  length: number;
}

const methods = {
  decompress({ payloadLength, block, length }: Job): void {
    decompressPayload(Buffer.from(block, length, payloadLength), Buffer.from(block, 0, length));
  },
};

export type DecodeApi = typeof methods;

becomeBatchThread();
serveCalls(methods);
