import { closeSync, constants, ftruncateSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { commit } from '#varve/backup/commit.js';
import { fillFolder, makeRoom } from '#varve/backup/fill.js';
import type { SourceEntry, SourceFolder } from '#varve/backup/tree-source.js';
import { ContainerIds, containerName, type ContainerId } from '#varve/container/container-id.js';
import { encodeContainer, totalBytes, type Layout } from '#varve/container/container.js';
import { FINGERPRINT_BYTES } from '#varve/container/fingerprint.js';
import { SLOTS_PER_FRAME } from '#varve/container/run.js';
import { GLOBAL_SCOPE } from '#varve/container/scope.js';
import { PREFIX } from '#varve/index/keys.js';
import { RocksDatabase } from '#varve/index/rocks-database.js';
import { pathsOf } from '#varve/repository/location.js';
import { openEngine } from '#varve/repository/open-engine.js';
import type { Parts } from '#varve/repository/wiring.js';
import { NO_XATTRS, timestampOf, type Metadata } from '#varve/snapshot/metadata.js';
import { runPiece } from '#varve/snapshot/piece.js';
import { repairNameOf } from '#varve/store/repair/mending-store.js';
import { inBatches } from '#varve/util/async.js';
import { ByteWriter, KIB } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import type { RawName } from '#varve/util/raw-name.js';
import { shell } from './commands.js';
import { surroundings } from './engine.js';
import { Chance } from './workloads.js';

const CHUNKS_PER_FRAME = 50;
const FRAME_BYTES = CHUNKS_PER_FRAME * 10 * KIB;
const LAYOUT: Layout = Array.from({ length: 8 }, (_, frame) => ({
  offset: frame * FRAME_BYTES,
  storedBytes: FRAME_BYTES,
  rawBytes: FRAME_BYTES,
  wholeBytes: FRAME_BYTES,
}));
export const CONTAINER_BYTES = totalBytes(LAYOUT, 'storedBytes');
export const CHUNKS_PER_CONTAINER = LAYOUT.length * CHUNKS_PER_FRAME;
/** The top folders of the synthetic dataset are named 0 to 99. */
const TOP_FOLDERS = 100;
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
): Buffer {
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
  return writer.finish();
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

function writeSparse(path: string, holeBytes: number, tail: Buffer): void {
  mkdirSync(dirname(path), { recursive: true });
  const file = openSync(path, 'wx');
  ftruncateSync(file, holeBytes);
  writeSync(file, tail, 0, tail.length, holeBytes);
  closeSync(file);
}

function metadataOf(type: number): Metadata {
  const time = timestampOf(Date.UTC(2020, 0));
  return { mode: type | 0o755, uid: 0, gid: 0, mtime: time, atime: time, xattrs: NO_XATTRS };
}

/** It gives everything in one batch. */
function batchOf<Item>(items: () => readonly Item[]): () => AsyncIterable<readonly Item[]> {
  return async function* () {
    yield await Promise.resolve(items());
  };
}

function fileEntry(container: ContainerId): SourceEntry {
  const contents = batchOf(() =>
    LAYOUT.map((_, frame) =>
      runPiece({
        container,
        slot: frame * SLOTS_PER_FRAME,
        count: CHUNKS_PER_FRAME,
        length: FRAME_BYTES,
        check: frame,
      }),
    ),
  );
  const body = { type: 'file', size: CONTAINER_BYTES, contents } as const;
  return { name: String(container) as RawName, metadata: metadataOf(constants.S_IFREG), linkId: undefined, body };
}

/** A level of numbered folders for each fan-out, with a file for each container. */
function folderOf(containers: readonly ContainerId[], fanOuts: readonly number[]): SourceFolder {
  const [fanOut, ...deeper] = fanOuts;
  const entries = (): SourceEntry[] =>
    fanOut === undefined
      ? containers.map(fileEntry)
      : [...inBatches(containers, Math.ceil(containers.length / fanOut))].map((share, position) => ({
          name: String(position) as RawName,
          metadata: metadataOf(constants.S_IFDIR),
          linkId: undefined,
          body: folderOf(share, deeper),
        }));
  return { type: 'directory', entries: batchOf(entries) };
}

async function addContainers(parts: Parts, count: number): Promise<ContainerId[]> {
  const [ids, store] = [new ContainerIds(parts.store, () => Promise.resolve()), pathsOf(parts.path).store];
  await ids.prepare();
  const containers = Array.from({ length: count }, () => ids.take(GLOBAL_SCOPE));
  for (const container of containers) {
    const name = containerName(container);
    writeSparse(join(store, name), CONTAINER_BYTES, Buffer.concat(encodeContainer(container, [], LAYOUT)));
    writeSparse(join(store, repairNameOf(name)), CONTAINER_BYTES / 32, Buffer.alloc(0));
    parts.layoutTable.put(container, LAYOUT);
    await makeRoom(parts);
  }
  return containers;
}

/**
 * Gives a closed repository a dataset with a snapshot, a live folder, containers and rows in the index. All of that is
 * real but for the frames of data, which are holes in sparse files, and the fingerprints, which are random.
 */
export async function addSyntheticDataset(
  repository: string,
  dataset: string,
  containerCount: number,
): Promise<Targets> {
  const engine = await openEngine(repository, surroundings());
  const { parts } = engine;
  const containers = await addContainers(parts, containerCount);
  const source = {
    metadata: metadataOf(constants.S_IFDIR),
    top: folderOf(containers, [TOP_FOLDERS, Math.ceil(containerCount / TOP_FOLDERS / 100)]),
  };
  const { ino } = parts.tree.create(parts.tree.root, dataset as RawName, source.metadata);
  await fillFolder(parts, ino, source, dataset as RawName);
  await parts.reclaimer.summarise(defined(await commit(parts, ino, { reason: 'manual' })).record);
  await engine.close();
  const targets = { first: defined(containers[0]), count: containerCount };
  for (const kind of [FINGERPRINTS, SUPER_FEATURES]) await addRows(pathsOf(repository).index, kind, targets);
  return targets;
}
