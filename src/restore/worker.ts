import { ftruncateSync, writeSync } from 'node:fs';
import { unpackInto } from '../container/compression.js';
import type { Metadata } from '../snapshot/metadata.js';
import { DamageError } from '../util/errors.js';
import { serveCalls } from '../util/worker-calls.js';
import { applyMetadata, describeFailure } from './metadata.js';
import { abandon, closeFile, placeFile, settle, type Place } from './placement.js';

/** A frame's payload in the batch's memory. */
interface Packed {
  readonly start: number;
  readonly length: number;
  readonly isCompressed: boolean;
  readonly rawLength: number;
}

/** `length` bytes from `start` in the batch's memory, or in the data of the job's frame, go to `offset` in the file. */
export interface Write {
  readonly offset: number;
  readonly start: number;
  length: number;
}

/** A small file from start to end, or some writes to a file that the caller has open. */
export type Job = { readonly writes: Write[] } & (
  | { readonly place: Place; readonly size: number; readonly metadata: Metadata }
  | { readonly descriptor: number; readonly packed?: Packed }
);

export interface JobResult {
  readonly failure?: string;
  /** The failure lies in the stored data. */
  readonly isDamage?: boolean;
  readonly problems?: readonly string[];
}

function writeAll(descriptor: number, memory: Buffer, writes: readonly Write[]): void {
  for (const { offset, start, length } of writes) {
    for (let done = 0; done < length;)
      done += writeSync(descriptor, memory, start + done, length - done, offset + done);
  }
}

let scratch = Buffer.alloc(0);

/** The result lasts until the next call. */
function unpack({ start, length, isCompressed, rawLength }: Packed, memory: Buffer): Buffer {
  if (!isCompressed && length === rawLength) return memory.subarray(start, start + length);
  if (scratch.length < rawLength) scratch = Buffer.allocUnsafeSlow(2 * rawLength);
  return unpackInto(scratch.subarray(0, rawLength), memory.subarray(start, start + length), isCompressed);
}

function runJob(job: Job, memory: Buffer): JobResult {
  if ('descriptor' in job) {
    writeAll(job.descriptor, job.packed ? unpack(job.packed, memory) : memory, job.writes);
    return {};
  }
  const file = placeFile(job.place);
  try {
    let problems: string[];
    try {
      writeAll(file.made, memory, job.writes);
      const last = job.writes.at(-1);
      if ((last ? last.offset + last.length : 0) < job.size) ftruncateSync(file.made, job.size);
      problems = applyMetadata(file.made, job.metadata, file.isInOthersFolder);
    } finally {
      closeFile(file);
    }
    settle(file);
    return { problems };
  } catch (error) {
    abandon(file);
    throw error;
  }
}

const methods = {
  run({ memory, jobs }: { memory: ArrayBufferLike; jobs: readonly Job[] }): JobResult[] {
    const bytes = Buffer.from(memory);
    return jobs.map((job) => {
      try {
        return runJob(job, bytes);
      } catch (error) {
        return { failure: describeFailure(error), isDamage: error instanceof DamageError };
      }
    });
  },
};

export type RestoreApi = typeof methods;

serveCalls(methods);
