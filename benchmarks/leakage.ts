import { join } from 'node:path';
import { containerName, listContainers, readIds } from '#varve/container/container-id.js';
import { splitContainer } from '#varve/container/container.js';
import { chunksAt } from '#varve/container/frame-chunks.js';
import { decodeFrame } from '#varve/container/frame.js';
import { storedLength } from '#varve/container/run.js';
import { Usage } from '#varve/container/usage.js';
import { scanAll } from '#varve/index/database.js';
import { PREFIX } from '#varve/index/keys.js';
import type { Parts } from '#varve/repository/wiring.js';
import type { Snapshot } from '#varve/snapshot/history.js';
import { ReferenceWalk } from '#varve/snapshot/reference-walk.js';
import { ByteReader, totalLength } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder } from './support/commands.js';
import { BenchedVolume } from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { changingTree } from './support/workloads.js';

const SNAPSHOTS = 10;
const FILES = 12_000;
const LONG_HISTORY = { snapshots: 1000, files: 500 };
const PAPER_FALSE_POSITIVES = 0.01;
/** An address and a count. */
const COUNTER_BYTES = 12;

async function exactUsage(parts: Parts): Promise<Usage> {
  const usage = new Usage();
  await new ReferenceWalk(parts.trees).all(
    parts.catalog.histories.all().map(({ record }) => record.root.body),
    (run) => usage.addRun(run),
  );
  return usage;
}

/** The bytes that are neither used nor logged as dead, and those that are used. */
async function leakOf(parts: Parts): Promise<{ leaked: number; used: number }> {
  const usage = await exactUsage(parts);
  const { store } = parts;
  let [leaked, used] = [0, 0];
  for (const container of await listContainers(store)) {
    const { frames } = splitContainer(container, defined(await store.read(containerName(container))));
    for (const [number, stored] of frames.entries()) {
      for (const { run } of chunksAt(decodeFrame(stored, { container, number }), { container, number })) {
        if (usage.has(run)) used += storedLength(run);
        else if (!parts.deletions.isDead(run)) leaked += storedLength(run);
      }
    }
  }
  return { leaked, used };
}

/** A row of the table: what it takes to know which chunks the snapshots need. */
async function metadataOf(parts: Parts): Promise<Cell[]> {
  await parts.reclaimer.summarise();
  let [allBytes, manifestBytes] = [0, 0];
  for (const row of scanAll(parts.index, PREFIX.summaries)) {
    const reader = new ByteReader(row[1]);
    readIds(reader);
    allBytes += totalLength(row);
    manifestBytes += row[1].length - reader.remaining;
  }
  const counters = COUNTER_BYTES * (await exactUsage(parts)).chunkCount;
  return [
    parts.catalog.histories.all().length,
    counters,
    allBytes,
    manifestBytes,
    counters / allBytes,
    counters / manifestBytes,
  ];
}

function metadataOfLongHistory(): Promise<Cell[]> {
  return inScratchFolder(async (work) => {
    const engine = await BenchedVolume.create(join(work, 'repo'), {});
    for await (const version of changingTree(LONG_HISTORY.snapshots, LONG_HISTORY.files)())
      await engine.backUp(version);
    return metadataOf(engine.parts).finally(() => engine.close());
  });
}

/** Forgets nine of ten snapshots, oldest first, and holds the leak against an exact count after each. */
export function leakage(): Promise<void> {
  return inScratchFolder(async (work) => {
    const engine = await BenchedVolume.create(join(work, 'repo'), {});
    const { parts } = engine;
    const snapshots: Snapshot[] = [];
    for await (const version of changingTree(SNAPSHOTS, FILES)()) snapshots.push(await engine.backUp(version));
    const head = [
      'snapshots',
      'counters',
      'summaries',
      'their manifests',
      'counters / summaries',
      'counters / manifests',
    ];
    printTable('Bytes', head, [await metadataOf(parts), await metadataOfLongHistory()]);

    const before = await leakOf(parts);
    const rows: Cell[][] = [];
    for (const [position, snapshot] of snapshots.slice(0, -1).entries()) {
      await parts.reclaimer.forget(() => [snapshot]);
      const { leaked, used } = await leakOf(parts);
      const shares = [leaked, parts.leakedBytes.value, PAPER_FALSE_POSITIVES * (before.used - used)].map((bytes) =>
        percent(bytes / before.used),
      );
      if (position % 2 === 0) rows.push([position + 1, ...shares]);
    }
    await engine.close();
    printTable('Leaked share of the data', ['forgotten', 'measured', "varve's estimate", "the paper's formula"], rows);
  });
}
