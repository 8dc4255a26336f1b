import { crc32 } from 'node:zlib';
import { foldShards, foldShardsNow, type Folded } from '../../native/parity.js';
import { ByteReader, ByteWriter, KIB, totalLength } from '../../util/bytes.js';
import { CHECKSUM_BYTES, hash32, stampChecksum, verifyChecksum } from '../../util/checksum.js';
import { defined } from '../../util/errors.js';

// A Reed-Solomon code with two shards of parity: the sum of an object's shards, and a sum in which each weighs twice
// as much as the next. The arrays' library takes at most 24 shards, for which even one of parity would cost 4%.

const MAX_SHARDS = 64;
const POLYNOMIAL = 0x11d;
/** Less is not worth a trip to another thread. */
const MIN_HANDED_OVER_BYTES = 256 * KIB;

/** What is stored beside an object, so that any two of its shards can be made anew. */
export interface RepairData extends Folded {
  readonly size: number;
  readonly shardBytes: number;
}

const POWERS = [1];
while (POWERS.length < 255) {
  const doubled = 2 * defined(POWERS.at(-1));
  POWERS.push(doubled > 255 ? doubled ^ POLYNOMIAL : doubled);
}

/** Each byte times `factor`, and divided by `divisor`. */
function scaled(bytes: Uint8Array, factor: number, divisor = 1): Uint8Array {
  const shift = POWERS.indexOf(factor) - POWERS.indexOf(divisor) + POWERS.length;
  const products = new Uint8Array(256);
  for (const [exponent, value] of POWERS.entries()) products[value] = POWERS[(exponent + shift) % POWERS.length] ?? 0;
  return Uint8Array.from(bytes, (byte) => products[byte] ?? 0);
}

function sum(first: Uint8Array, second: Uint8Array): Uint8Array {
  return Uint8Array.from(first, (byte, index) => byte ^ (second[index] ?? 0));
}

function halvesOf({ parity, shardBytes }: Pick<RepairData, 'parity' | 'shardBytes'>): [Buffer, Buffer] {
  return [parity.subarray(0, shardBytes), parity.subarray(shardBytes, 2 * shardBytes)];
}

/** The store loses bytes in aligned blocks of `blockBytes`, and no shard ends inside one. */
export async function repairDataOf(parts: readonly Buffer[], blockBytes: number): Promise<RepairData> {
  const size = totalLength(parts);
  const shardBytes = Math.max(1, Math.min(size, blockBytes * Math.ceil(size / MAX_SHARDS / blockBytes)));
  return {
    size,
    shardBytes,
    ...(await (size < MIN_HANDED_OVER_BYTES ? foldShardsNow : foldShards)(parts, shardBytes)),
  };
}

export function encodeRepairData(name: string, { size, shardBytes, checks, parity }: RepairData): Buffer[] {
  const writer = new ByteWriter().varint(size).varint(shardBytes).varint(checks.length);
  for (const check of checks) writer.uint32(check);
  const header = writer.bytes(Buffer.alloc(CHECKSUM_BYTES)).finish();
  stampChecksum(header, hash32(name));
  return [header, parity];
}

/** Only the header is checked. Half of the parity may still be of use. */
export function decodeRepairData(name: string, stored: Buffer): RepairData {
  const reader = new ByteReader(stored);
  const [size, shardBytes, checks] = [reader.varint(), reader.varint(), reader.list(() => reader.uint32())];
  reader.skip(CHECKSUM_BYTES);
  verifyChecksum(stored.subarray(0, stored.length - reader.remaining), hash32(name));
  return { size, shardBytes, checks, parity: reader.bytes(reader.remaining) };
}

/** The object as it was written, from bytes of its size. Undefined if too much is lost. */
export function mend(damaged: Buffer, data: RepairData): Buffer | undefined {
  const { size, shardBytes, checks } = data;
  const object = Buffer.concat([damaged], size);
  const count = checks.length - 2;
  const shardAt = (shard: number): Buffer => object.subarray(shard * shardBytes, (shard + 1) * shardBytes);
  const badShards = (): number[] => [...Array(count).keys()].filter((own) => crc32(shardAt(own)) !== checks[own]);
  const weightOf = (shard: number): number => defined(POWERS[count - 1 - shard]);
  const put = (shard: number, bytes: Uint8Array): void => shardAt(shard).set(bytes.subarray(0, shardAt(shard).length));

  const [first, second, third] = badShards();
  if (first === undefined) return object;
  if (third !== undefined) return undefined;
  for (const shard of [first, second ?? first]) shardAt(shard).fill(0);
  // What the lost shards have added to each half.
  const rest = halvesOf({ ...foldShardsNow([object], shardBytes), shardBytes });
  const [plain, weighted] = halvesOf(data).map((half, position) =>
    crc32(half) === checks[count + position] ? sum(half, defined(rest[position])) : undefined,
  );
  if (second !== undefined && plain && weighted) {
    const found = scaled(sum(weighted, scaled(plain, weightOf(second))), 1, weightOf(first) ^ weightOf(second));
    put(first, found);
    put(second, sum(plain, found));
  } else if (plain ?? weighted) {
    put(first, plain ?? scaled(defined(weighted), 1, weightOf(first)));
  }
  return badShards().length === 0 ? object : undefined;
}
