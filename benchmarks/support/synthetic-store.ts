import { closeSync, constants, ftruncateSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { commit } from '#varve/backup/commit.js';
import { fillFolder, makeRoom } from '#varve/backup/fill.js';
import type { SourceEntry, SourceFolder } from '#varve/backup/tree-source.js';
import { ContainerIds, containerName, type ContainerId } from '#varve/container/container-id.js';
import { encodeContainer } from '#varve/container/container.js';
import { SLOTS_PER_FRAME } from '#varve/container/run.js';
import { GLOBAL_SCOPE } from '#varve/container/scope.js';
import { pathsOf } from '#varve/repository/location.js';
import { openEngine } from '#varve/repository/open-engine.js';
import type { Parts } from '#varve/repository/wiring.js';
import { NO_XATTRS, timestampOf, type Metadata } from '#varve/snapshot/metadata.js';
import { runPiece } from '#varve/snapshot/piece.js';
import { repairNameOf } from '#varve/store/repair/mending-store.js';
import { inBatches } from '#varve/util/async.js';
import { defined } from '#varve/util/errors.js';
import type { RawName } from '#varve/util/raw-name.js';
import { surroundings } from './engine.js';
import { addRows, FINGERPRINTS, SUPER_FEATURES, type Targets } from './synthetic-index.js';
import { CHUNKS_PER_FRAME, CONTAINER_BYTES, FRAME_BYTES, LAYOUT } from './synthetic-layout.js';

/** The top folders of the synthetic dataset are named 0 to 99. */
const TOP_FOLDERS = 100;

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
  await commit(parts, ino, { reason: 'manual' });
  await parts.reclaimer.summarise();
  await engine.close();
  const targets = { first: defined(containers[0]), count: containerCount };
  for (const kind of [FINGERPRINTS, SUPER_FEATURES]) await addRows(pathsOf(repository).index, kind, targets);
  return targets;
}
