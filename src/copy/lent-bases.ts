import { locateRun } from '../container/frame-chunks.js';
import { addressOf, frameKey } from '../container/frame.js';
import type { Run } from '../container/run.js';
import { MAX_FRAME_DATA_BYTES } from '../dedup/frame-encoder.js';
import type { IngestWorkers } from '../dedup/worker-pool.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { ignore, inBatches } from '../util/async.js';
import { totalLength } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { appendTo } from '../util/maps.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';

const FRAMES_PER_CALL = 8;
const CALLS_IN_FLIGHT = 3;

/** Takes the bases of deltas out of a lender's frames. Each may cost decompressing a whole frame, so workers do it. */
export class LentBases {
  readonly #chunks: ChunkReader;
  readonly #workers: IngestWorkers;
  readonly #memory = new MemoryPool(FRAMES_PER_CALL * MAX_FRAME_DATA_BYTES, CALLS_IN_FLIGHT);

  constructor(chunks: ChunkReader, workers: IngestWorkers) {
    this.#chunks = chunks;
    this.#workers = workers;
  }

  /** It leaves out those that give any trouble. An ordinary read then mends them, or says what is wrong. */
  async read(bases: readonly Run[]): Promise<Map<Run, Buffer>> {
    const byFrame = new Map<string, Run[]>();
    for (const base of bases) appendTo(byFrame, frameKey(addressOf(base)), base);
    const found = new Map<Run, Buffer>();
    const batches = inBatches(byFrame.values(), FRAMES_PER_CALL);
    const work = async (): Promise<void> => {
      for (const batch of batches) await this.#readFrames(batch, found).catch(ignore);
    };
    await Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, work));
    return found;
  }

  /** Each group is of one frame. */
  async #readFrames(groups: readonly Run[][], found: Map<Run, Buffer>): Promise<void> {
    const memory = this.#memory.take();
    const frames = await Promise.all(
      groups.map((bases, position) =>
        this.#chunks.withPackedFrame(addressOf(defined(bases[0])), (frame) => {
          if (frame.payload.length > MAX_FRAME_DATA_BYTES) return undefined;
          const payload = { start: position * MAX_FRAME_DATA_BYTES, length: frame.payload.length };
          copyInto(memory, payload.start, frame.payload);
          const wanted = bases.map((base) => ({ start: locateRun(frame, base), length: base.length }));
          return { payload, isCompressed: frame.isCompressed, rawBytes: defined(frame.offsets.at(-1)), wanted };
        }),
      ),
    );
    if (!frames.every((frame) => frame !== undefined)) return this.#memory.giveBack(memory);
    const bases = groups.flat();
    const request = { memory: memory.buffer, frames, wantedBytes: totalLength(bases) };
    const bytes = Buffer.from((await this.#workers.leastBusy().call('extract', request)).bytes);
    this.#memory.giveBack(memory);
    let end = 0;
    for (const base of bases) found.set(base, bytes.subarray(end, (end += base.length)));
  }
}
