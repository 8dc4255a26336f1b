import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { gatherStats } from '#varve/query/stats.js';
import { newReaders } from '#varve/read/readers.js';
import { OpenStore } from '#varve/repository/open-store.js';
import { restore } from '#varve/restore/restore.js';
import type { DiskArray } from '#varve/store/array/disk-array.js';
import { objectIn, withTrailer } from '#varve/store/array/disk-file.js';
import { SerialQueue } from '#varve/util/async.js';
import { sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder } from './support/commands.js';
import { BenchedVolume, CACHE_BYTES, diskCost, SCALED, surroundings, type Version } from './support/engine.js';
import { printTable, type Cell } from './support/report.js';
import { changingTree, recorded, sdkTars } from './support/workloads.js';

const DISK_COUNT = 4;
/** By the share of deltas above which a container is replicated. */
const SCHEMES = { 'Reed-Solomon alone': 1, 'RepEC+ (the default)': undefined, 'mirroring alone': -1 };

/** The baseline: a container is read for its own sake, and again for each decoding. */
function defeatCooperativeCache({ parts: { disks, reader, stripes } }: DiskArray): void {
  const read = reader.read.bind(reader);
  const turns = new SerialQueue();
  reader.read = (name, range) =>
    turns.run(async () => {
      const [holder] = await disks.disksWith(name);
      const part = holder && range && (await holder.readPart(name, withTrailer(range)));
      if (part) return objectIn(part);
      const bytes = await read(name, range);
      for (const member of stripes.of(name).flatMap(({ members }) => members))
        if (member.name !== name) reader.forget(member.name);
      return bytes;
    });
}

/** The reads of the disks for a restore of the last snapshot, with an empty cache. */
async function restoreCost(repository: string, isCooperative: boolean): Promise<number> {
  const opened = await OpenStore.open(repository, surroundings(), { lock: 'shared' });
  const { catalog, config, store } = opened.parts;
  const readers = newReaders(store, { seekBytes: config.seekBytes, cacheBytes: CACHE_BYTES });
  try {
    const array = store.unmetered as DiskArray;
    const { disks, stripes } = array.parts;
    if (!isCooperative) defeatCooperativeCache(array);
    // The table of stripes is read once for each mount, not for each restore.
    await stripes.load();
    const costSoFar = (): number =>
      sumOf(disks.present, ({ store }) => diskCost({ storeReads: store.reads, storeBytesRead: store.bytesRead }));
    const before = costSoFar();
    const snapshot = defined(catalog.histories.all().at(-1));
    const { problemCount } = await inScratchFolder((work) =>
      restore({ ...opened.parts, ...readers }, { snapshot, path: '' }, join(work, 'out')),
    );
    if (problemCount > 0) throw new Error('the restore has failed');
    return costSoFar() - before;
  } finally {
    await opened.close();
  }
}

async function measure(
  work: string,
  versions: readonly Version[],
  replicateAbove: number | undefined,
): Promise<number[]> {
  const repository = join(work, 'repo');
  const disks = Array.from({ length: DISK_COUNT }, (_, slot) => join(work, `disk${slot}`));
  const engine = await BenchedVolume.create(repository, { ...SCALED, disks, parity: 1, replicateAbove });
  for (const version of versions) await engine.backUp(version);
  const { storedBytes, parityBytes } = await gatherStats(engine.parts);
  await engine.close();

  const healthy = await restoreCost(repository, true);
  let [plain, cooperative] = [0, 0];
  for (const disk of disks) {
    await rename(disk, `${disk}.away`);
    plain += await restoreCost(repository, false);
    cooperative += await restoreCost(repository, true);
    await rename(`${disk}.away`, disk);
  }
  return [storedBytes / (storedBytes - parityBytes), plain / DISK_COUNT / healthy, cooperative / DISK_COUNT / healthy];
}

/** A restore that lacks one of four disks, under three schemes. */
export async function parity(): Promise<void> {
  const workloads = {
    'Changing tree, 20 backups': changingTree(20),
    'SDK releases as tars, 100 backups': sdkTars,
  };
  for (const [title, workload] of Object.entries(workloads)) {
    const versions = await recorded(workload);
    const rows: Cell[][] = [];
    for (const [scheme, replicateAbove] of Object.entries(SCHEMES)) {
      rows.push([scheme, ...(await inScratchFolder((work) => measure(work, versions, replicateAbove)))]);
    }
    printTable(title, ['', 'room over the data', 'degraded cost', 'with the cooperative cache'], rows);
  }
}
