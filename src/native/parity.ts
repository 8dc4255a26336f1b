import { totalLength } from '../util/bytes.js';
import { checked } from './addon.js';
import { runJob, runJobNow } from './jobs.js';

export interface Folded {
  /** The CRC-32 of each shard, and then of both halves of the parity. */
  readonly checks: readonly number[];
  /** The sum of the shards, and then a sum in which each weighs twice as much as the next. */
  readonly parity: Buffer;
}

function outputsFor(parts: readonly Buffer[], shardBytes: number): [parity: Buffer, checks: Buffer] {
  return [Buffer.alloc(2 * shardBytes), Buffer.alloc(4 * (Math.ceil(totalLength(parts) / shardBytes) + 2))];
}

function foldedFrom([parity, checks]: [Buffer, Buffer]): Folded {
  return { parity, checks: Array.from({ length: checks.length / 4 }, (_, index) => checks.readUInt32LE(4 * index)) };
}

/** Takes the parts end to end, as shards of that size. */
export function foldShardsNow(parts: readonly Buffer[], shardBytes: number): Folded {
  const outputs = outputsFor(parts, shardBytes);
  checked(runJobNow('foldShards', '', [...outputs, ...parts]));
  return foldedFrom(outputs);
}

/** The same on another thread. Nothing may change or free the parts meanwhile. */
export async function foldShards(parts: readonly Buffer[], shardBytes: number): Promise<Folded> {
  const outputs = outputsFor(parts, shardBytes);
  checked(await runJob('cpu', 'foldShards', '', [...outputs, ...parts]));
  return foldedFrom(outputs);
}
