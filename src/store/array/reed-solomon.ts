import { loadNative } from '../../native/load.js';

export const MAX_DATA_DISKS = 24;
export const MAX_PARITY_DISKS = 6;

interface Binding {
  create(dataCount: number, parityCount: number): Buffer;
  encode(
    context: Buffer,
    sources: number,
    targets: number,
    data: Buffer,
    dataOffset: number,
    dataLength: number,
    parity: Buffer,
    parityOffset: number,
    parityLength: number,
    done: (error: Error | undefined) => void,
  ): void;
}

let binding: Binding | undefined;

function maskOf(shards: readonly unknown[], isSet: (shard: unknown) => boolean): number {
  return shards.reduce<number>((mask, shard, position) => (isSet(shard) ? mask | (1 << position) : mask), 0);
}

/** The length that shards of these sizes are padded to with zeros. */
export function shardBytesFor(sizes: readonly number[]): number {
  return 8 * Math.ceil(Math.max(...sizes) / 8);
}

/** Fills in the missing shards, on a thread of libuv. Data comes before parity, and `dataCount` must be given. */
export async function completeShards(
  shards: readonly (Buffer | undefined)[],
  dataCount: number,
  shardBytes: number,
): Promise<Buffer[]> {
  binding ??= loadNative<Binding>('Reed-Solomon');
  const all = Buffer.alloc(shards.length * shardBytes);
  for (const [position, shard] of shards.entries()) shard?.copy(all, position * shardBytes);
  const [sources, targets] = [maskOf(shards, Boolean), maskOf(shards, (shard) => !shard)];
  const [data, parity] = [all.subarray(0, dataCount * shardBytes), all.subarray(dataCount * shardBytes)];
  if (targets !== 0) {
    const context = binding.create(dataCount, shards.length - dataCount);
    const library = binding;
    await new Promise<void>((resolve, reject) => {
      library.encode(context, sources, targets, data, 0, data.length, parity, 0, parity.length, (error) =>
        error ? reject(error) : resolve(),
      );
    });
  }
  return shards.map((_, position) => all.subarray(position * shardBytes, (position + 1) * shardBytes));
}
