import { randomBytes } from 'node:crypto';
import { ByteReader, ByteWriter, KIB } from '../../util/bytes.js';
import { decodeCheckedJson, encodeCheckedJson } from '../../util/checksum.js';
import { objectIn, toDiskFile } from './disk-file.js';
import { completeShards, shardBytesFor } from './reed-solomon.js';

export const STRIPE_FOLDER = 'stripes';
/** Enough for the header of the widest stripe. */
export const MAX_STRIPE_HEADER_BYTES = 4 * KIB;

export interface Member {
  readonly name: string;
  readonly slot: number;
  /** Of its file. */
  readonly size: number;
  readonly version: string;
}

/** Containers on different disks, and the disks with their parity. Each parity file starts with all of this. */
export interface Stripe {
  readonly name: string;
  readonly members: readonly Member[];
  readonly paritySlots: readonly number[];
}

export function newStripeName(): string {
  const id = randomBytes(12).toString('hex');
  return `${STRIPE_FOLDER}/${id.slice(0, 2)}/${id}`;
}

export function encodeParityFile(stripe: Stripe, shard: Buffer): Buffer {
  return toDiskFile(stripe.name, [new ByteWriter().blob(encodeCheckedJson(stripe)).finish(), shard], 1);
}

/** From the start of a parity file. */
export function decodeStripe(head: Buffer): Stripe {
  return decodeCheckedJson(new ByteReader(head).blob()) as Stripe;
}

function shardBytesOf({ members }: Stripe): number {
  return shardBytesFor(members.map(({ size }) => size));
}

/** The files of a stripe: its members', then its parity. It takes as many as it has members to complete the rest. */
export async function completeStripe(stripe: Stripe, files: readonly (Buffer | undefined)[]): Promise<Buffer[]> {
  const { members, paritySlots } = stripe;
  const shardBytes = shardBytesOf(stripe);
  const given = [
    ...members.map((_, position) => files[position]),
    ...paritySlots
      .map((_, position) => files[members.length + position])
      .map((file) => file && objectIn(file).subarray(-shardBytes)),
  ];
  const shards = await completeShards(given, members.length, shardBytes);
  return shards.map((shard, position) => {
    const member = members[position];
    // A copy, so that keeping one member does not keep the whole stripe.
    return files[position] ?? (member ? Buffer.from(shard.subarray(0, member.size)) : encodeParityFile(stripe, shard));
  });
}
