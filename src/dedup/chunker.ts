import { LRUCache } from 'lru-cache';
import { checkWordOf, fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import { cutBatch, findHooks, type CutInput, type CutResult, type Hooks } from '../native/cutting.js';
import type { JobThread } from '../native/jobs.js';

export { MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../native/cutting.js';

const gearsByKey = new LRUCache<string, Buffer>({ max: 4 });

/** The table of the rolling hash. With a key, the sizes of chunks do not give away which files they are from. */
export function gearOf(key: ChunkKey): Buffer {
  let gear = gearsByKey.get(key ?? '');
  if (gear === undefined) {
    const words = Uint32Array.from({ length: 256 }, (_, byte) =>
      checkWordOf(fingerprintOf(Buffer.from(`varve gear ${byte}`), key)),
    );
    gearsByKey.set(key ?? '', (gear = Buffer.from(words.buffer)));
  }
  return gear;
}

export interface ChunkerOptions {
  readonly key?: ChunkKey;
  readonly findsHooks?: boolean;
  /** It gives way to other programs. */
  readonly isNice?: boolean;
}

function threadFor(isNice: boolean): JobThread {
  return isNice ? 'niceCpu' : 'cpu';
}

/** Cuts inputs that lie end to end in `data` by their content, and hashes the chunks. Another thread does the work. */
export function cutChunks(
  data: Buffer,
  inputs: readonly CutInput[],
  { key, findsHooks = false, isNice = false }: ChunkerOptions = {},
): Promise<CutResult> {
  const thread = threadFor(isNice);
  return cutBatch(data, inputs, { gear: gearOf(key), key: Buffer.from(key ?? '', 'latin1'), findsHooks, thread });
}

/** As `cutChunks` finds them, for chunks that are cut already. `spans` has the start and the length of each. */
export function hooksOf(data: Buffer, spans: Uint32Array, { key, isNice = false }: ChunkerOptions): Promise<Hooks> {
  return findHooks(data, spans, gearOf(key), threadFor(isNice));
}
