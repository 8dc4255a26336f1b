import { setTimeout as sleep } from 'node:timers/promises';
import type { ContainerId } from '#varve/container/container-id.js';
import { FINGERPRINT_BYTES } from '#varve/container/fingerprint.js';
import { SLOTS_PER_FRAME } from '#varve/container/run.js';
import type { PackedChanges } from '#varve/index/database.js';
import { PREFIX } from '#varve/index/keys.js';
import { RocksDatabase } from '#varve/index/rocks-database.js';
import { pathsOf } from '#varve/repository/location.js';
import { ByteWriter } from '#varve/util/bytes.js';
import { shell } from './commands.js';
import { CHUNKS_PER_CONTAINER, CHUNKS_PER_FRAME, LAYOUT } from './synthetic-layout.js';
import { Chance } from './workloads.js';

const ROWS_PER_WRITE = 250_000;

/** The containers that rows of the index lead to. Their ids follow each other. */
export interface Targets {
  readonly first: ContainerId;
  readonly count: number;
}

export interface RowKind {
  readonly prefix: string;
  readonly keyBytes: number;
  readonly perChunk: number;
}

export const FINGERPRINTS: RowKind = {
  prefix: PREFIX.fingerprintsOf('data'),
  keyBytes: FINGERPRINT_BYTES,
  perChunk: 1,
};
export const SUPER_FEATURES: RowKind = { prefix: PREFIX.superFeatures, keyBytes: 6, perChunk: 1 / 8 };

/** As a batch of the index encodes them. Their keys are random, and start between two shares of all keys. */
export function randomRows(
  chance: Chance,
  { prefix, keyBytes }: RowKind,
  count: number,
  targets: Targets,
  [from, to] = [0, 1],
): PackedChanges {
  const [writer, random] = [new ByteWriter(count * (keyBytes + 12)), chance.bytes(count * (keyBytes + 4))];
  for (let start = 0; start < random.length; start += keyBytes + 4) {
    random.writeUInt32BE(Math.floor((from + ((to - from) * start) / random.length) * 2 ** 32), start);
    const chunk = random.readUInt32LE(start + keyBytes) % (targets.count * CHUNKS_PER_CONTAINER);
    const container = targets.first + Math.floor(chunk / CHUNKS_PER_CONTAINER);
    const frame = Math.floor(chunk / CHUNKS_PER_FRAME) % LAYOUT.length;
    const slot = frame * SLOTS_PER_FRAME + (chunk % CHUNKS_PER_FRAME);
    const addressBytes = varintBytes(container) + varintBytes(slot);
    writer
      .varint(1 + keyBytes)
      .varint(prefix.charCodeAt(0))
      .bytes(random.subarray(start, start + keyBytes));
    writer.flag(true).varint(addressBytes).varint(container).varint(slot);
  }
  return { prefix, encoded: writer.finish() };
}

function varintBytes(value: number): number {
  return value < 128 ? 1 : 1 + varintBytes(Math.floor(value / 128));
}

export async function untilCompacted(database: RocksDatabase): Promise<void> {
  while (database.isCompacting) await sleep(100);
}

/** In the order of their keys, as compaction would leave them. */
export async function addRows(index: string, kind: RowKind, targets: Targets): Promise<void> {
  const [database, chance] = [await RocksDatabase.open(index), new Chance(kind.prefix)];
  const total = targets.count * CHUNKS_PER_CONTAINER * kind.perChunk;
  let writing: Promise<void> | undefined;
  for (let done = 0; done < total; done += ROWS_PER_WRITE) {
    const count = Math.min(ROWS_PER_WRITE, total - done);
    const rows = randomRows(chance, kind, count, targets, [done / total, (done + count) / total]);
    await writing;
    writing = database.write([], [rows]);
  }
  await writing;
  await untilCompacted(database);
  await database.close();
}

/** The kernel's cache would otherwise hold the whole index. */
export async function dropIndexFromCache(repository: string): Promise<void> {
  await shell(
    'sync; for table in "$1"/*.sst; do dd if="$table" iflag=nocache count=0 status=none; done',
    pathsOf(repository).index,
  );
}
