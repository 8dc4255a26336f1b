import { join } from 'node:path';
import { containerName, listContainers } from '#varve/container/container-id.js';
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
import { totalLength } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder } from './support/commands.js';
import { BenchedVolume } from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { changingTree } from './support/workloads.js';

const SNAPSHOTS = 10;
const FILES = 12_000;
const PAPER_FALSE_POSITIVES = 0.01;
/** An address and a count. */
const COUNTER_BYTES = 12;

async function exactUsage(parts: Parts): Promise<Usage> {
  const usage = new Usage();
  await new ReferenceWalk(parts.trees).all(
    parts.catalog.all().map(({ record }) => record.root.body),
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

async function printMetadata(parts: Parts): Promise<void> {
  for (const { record } of parts.catalog.all()) await parts.reclaimer.summarise(record);
  const bytesOf = (prefix: string): number =>
    [...scanAll(parts.index, prefix)].reduce((sum, row) => sum + totalLength(row), 0);
  const counters = COUNTER_BYTES * (await exactUsage(parts)).chunkCount;
  const sizes = {
    'a counter for each chunk': counters,
    "CMA's manifests": bytesOf(PREFIX.manifests),
    'Bloom summaries': bytesOf(PREFIX.filters),
  };
  printTable(
    `Metadata for ${SNAPSHOTS} snapshots`,
    ['', 'bytes', 'counters / this'],
    Object.entries(sizes).map(([name, bytes]) => [name, bytes, counters / bytes]),
  );
}

/** Forgets nine of ten snapshots, oldest first, and holds the leak against an exact count after each. */
export function leakage(): Promise<void> {
  return inScratchFolder(async (work) => {
    const engine = await BenchedVolume.create(join(work, 'repo'), {});
    const { parts } = engine;
    const snapshots: Snapshot[] = [];
    for await (const version of changingTree(SNAPSHOTS, FILES)()) snapshots.push(await engine.backUp(version));
    await printMetadata(parts);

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
