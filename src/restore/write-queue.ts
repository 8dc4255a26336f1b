import type { PackedFrame } from '../container/frame.js';
import { MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { copyInto, MemoryPool } from '../util/memory-pool.js';
import { WorkerPool } from '../util/worker-pool.js';
import type { Job, JobResult, RestoreApi, Write } from './worker.js';

/** The most bytes that one job takes. */
export const JOB_BYTES = MIB;
const BATCH_BYTES = 4 * JOB_BYTES;
/** With the number of batches, this bounds the descriptors that are open. */
const MAX_BATCH_STEPS = 96;
const MAX_BATCHES = 8;

interface Batch {
  readonly memory: Buffer;
  readonly jobs: Job[];
  readonly followUps: ((results: readonly JobResult[]) => void)[];
  length: number;
  /** The bytes that its frames unpack to. */
  work: number;
}

/** Has workers write in parallel, and runs each follow-up once all that was queued before it is done. */
export class WriteQueue {
  readonly #workers = new WorkerPool<RestoreApi>(new URL('./worker.js', import.meta.url));
  readonly #memory = new MemoryPool(BATCH_BYTES, MAX_BATCHES + 1);
  readonly #inFlight: { batch: Batch; results: Promise<JobResult[]> }[] = [];
  #batch = this.#newBatch();

  /** Starts the threads that so many bytes will need, while the first of them are on their way. */
  expect(bytes: number): void {
    this.#workers.start(Math.ceil(bytes / BATCH_BYTES));
  }

  /** Copies `parts` at once, into the job's writes. A number stands for a hole of that length. */
  add(job: Job, offset: number, parts: readonly (Buffer | number)[], onResult: (result: JobResult) => void): void {
    const batch = this.#batch;
    for (const part of parts) {
      if (typeof part === 'number') {
        offset += part;
        continue;
      }
      const last = job.writes.at(-1);
      if (last && last.offset + last.length === offset) last.length += part.length;
      else job.writes.push({ offset, start: batch.length, length: part.length });
      copyInto(batch.memory, batch.length, part);
      batch.length += part.length;
      offset += part.length;
    }
    this.#push(job, onResult);
  }

  /** Copies the frame's payload at once. `writes` say where in the frame's data they start. */
  addFrame(descriptor: number, frame: PackedFrame, writes: Write[], onResult: (result: JobResult) => void): void {
    const { payload, isCompressed, offsets } = frame;
    const batch = this.#batch;
    const packed = { start: batch.length, length: payload.length, isCompressed, rawLength: defined(offsets.at(-1)) };
    copyInto(batch.memory, batch.length, payload);
    batch.length += payload.length;
    batch.work += packed.rawLength;
    this.#push({ descriptor, writes, packed }, onResult);
  }

  afterwards(followUp: () => void): void {
    this.#batch.followUps.push(followUp);
  }

  /** Await it between two jobs. */
  async makeRoom(): Promise<void> {
    const { length, work, followUps } = this.#batch;
    const isFull = Math.max(length + JOB_BYTES, work) > BATCH_BYTES || followUps.length >= MAX_BATCH_STEPS;
    if (isFull) this.#send();
    while (this.#inFlight.length >= MAX_BATCHES) await this.#finishOldest();
  }

  async close(): Promise<void> {
    try {
      this.#send();
      while (this.#inFlight.length > 0) await this.#finishOldest();
    } finally {
      await this.#workers.close();
    }
  }

  #push(job: Job, onResult: (result: JobResult) => void): void {
    const index = this.#batch.jobs.push(job) - 1;
    this.#batch.followUps.push((results) => onResult(defined(results[index])));
  }

  #newBatch(): Batch {
    return { memory: this.#memory.take(), jobs: [], followUps: [], length: 0, work: 0 };
  }

  #send(): void {
    const batch = this.#batch;
    this.#inFlight.push({
      batch,
      results: this.#workers.leastBusy().call('run', { memory: batch.memory.buffer, jobs: batch.jobs }),
    });
    this.#batch = this.#newBatch();
  }

  async #finishOldest(): Promise<void> {
    const { batch, results } = defined(this.#inFlight.shift());
    const done = await results;
    this.#memory.giveBack(batch.memory);
    for (const followUp of batch.followUps) followUp(done);
  }
}
