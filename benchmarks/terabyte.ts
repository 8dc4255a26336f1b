import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RocksDatabase } from '#varve/index/rocks-database.js';
import type { SnapshotReport } from '#varve/query/snapshots.js';
import { pathsOf } from '#varve/repository/location.js';
import { GIB } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run, secondsFor, shell } from './support/commands.js';
import { varve, varveJson, whileMounted, type Served } from './support/mounted-volume.js';
import { printTable } from './support/report.js';
import {
  dropIndexFromCache,
  FINGERPRINTS,
  randomRows,
  untilCompacted,
  type Targets,
} from './support/synthetic-index.js';
import { CHUNKS_PER_CONTAINER, CONTAINER_BYTES } from './support/synthetic-layout.js';
import { addSyntheticDataset } from './support/synthetic-store.js';
import { Chance } from './support/workloads.js';

const CONTAINERS = { small: 2500, large: 250_000 };
/** A scrub would find the synthetic frames damaged. */
const MOUNT_FLAGS = ['--scrub-interval', '0'];
/** About what one checkpoint writes, and enough of them to keep RocksDB compacting. */
const GROWTH = { rowsPerWrite: 20_000, writes: 250 };

type Figures = Record<string, number>;

/** The CPU time that the daemon spends by itself, until it has been at rest for longer than its upkeep waits. */
async function idleSeconds(daemon: Served): Promise<number> {
  const start = await daemon.cpuSeconds();
  for (let before = start; ;) {
    await sleep(4000);
    const now = await daemon.cpuSeconds();
    if (now - before < 0.4) return now - start;
    before = now;
  }
}

/** The real data goes in first, so that its fingerprints sink to the deepest level of the index. */
async function prepare(work: string, containers: number): Promise<Targets> {
  for (const name of ['old', 'new']) await writeFile(join(work, name), new Chance(name).bytes(GIB));
  await whileMounted(work, MOUNT_FLAGS, async (mnt) => {
    await run('cp', [join(work, 'old'), mnt]);
    await varve('commit', join(mnt, '_root'));
  });
  return addSyntheticDataset(join(work, 'repo'), 'archive', containers);
}

async function timeBackups(work: string, figures: Figures): Promise<number[]> {
  const peaks: number[] = [];
  for (const [name, kind] of Object.entries({ new: 'new', old: 'known' })) {
    await dropIndexFromCache(join(work, 'repo'));
    const backUp = async (mnt: string, { mountSeconds }: Served): Promise<void> => {
      figures['mount, s'] = mountSeconds;
      await shell('cat "$1" >/dev/null', join(work, name));
      figures[`backup of ${kind} data, s per GiB`] = await secondsFor(async () => {
        await run('cp', [join(work, name), join(mnt, kind)]);
        await varve('commit', join(mnt, '_root'));
      });
    };
    peaks.push(await whileMounted(work, MOUNT_FLAGS, backUp));
  }
  return peaks;
}

async function timeUpkeep(work: string, storedGb: number, figures: Figures): Promise<number> {
  await dropIndexFromCache(join(work, 'repo'));
  return whileMounted(work, MOUNT_FLAGS, async (mnt, daemon) => {
    const archive = join(mnt, 'archive');
    const perGb = async (name: string, ...args: string[]): Promise<void> => {
      figures[`${name}, ms per GB stored`] = (1000 * (await secondsFor(() => varve(...args)))) / storedGb;
    };
    await writeFile(join(archive, '1/0/note'), 'new');
    figures['commit of one new file, s'] = await secondsFor(() => varve('commit', archive));
    figures['CPU while idle after it, ms per GB stored'] = (1000 * (await idleSeconds(daemon))) / storedGb;
    await perGb('stats', 'stats', mnt);
    await rm(join(archive, '0'), { recursive: true });
    await perGb('commit without 1% of the files', 'commit', archive);
    await idleSeconds(daemon);
    const older = (await varveJson<SnapshotReport[]>('snapshots', mnt))
      .filter(({ dataset }) => dataset === 'archive')
      .slice(0, -1);
    await perGb('forget of all before that', 'forget', mnt, ...older.map(({ snapshot }) => `archive/${snapshot}`));
    await perGb('gc', 'gc', mnt);
  });
}

/** One backup is too short to pay its share of the index's compactions. So this adds the rows of many, and no data. */
async function timeGrowth(work: string, targets: Targets, figures: Figures): Promise<void> {
  await dropIndexFromCache(join(work, 'repo'));
  const [database, chance] = [await RocksDatabase.open(pathsOf(join(work, 'repo')).index), new Chance('growth')];
  const before = process.cpuUsage();
  for (let count = 0; count < GROWTH.writes; count++)
    await database.write([], [randomRows(chance, FINGERPRINTS, GROWTH.rowsPerWrite, targets)]);
  await untilCompacted(database);
  const { user, system } = process.cpuUsage(before);
  const grownGib = (GROWTH.writes * GROWTH.rowsPerWrite * CONTAINER_BYTES) / CHUNKS_PER_CONTAINER / GIB;
  figures["the index's CPU as it grows, s per GiB"] = (user + system) / 1e6 / grownGib;
  await database.close();
}

async function measure(work: string, targets: Targets): Promise<Figures> {
  const figures: Figures = {};
  const peaks = await timeBackups(work, figures);
  peaks.push(await timeUpkeep(work, (targets.count * CONTAINER_BYTES) / 1e9, figures));
  await timeGrowth(work, targets, figures);
  return { ...figures, 'peak MiB': Math.max(...peaks) };
}

/** The same tasks beside 10 GB and beside a terabyte. */
export async function terabyte(): Promise<void> {
  const figuresFor = (containers: number): Promise<Figures> =>
    inScratchFolder(async (work) => measure(work, await prepare(work, containers)));
  const [small, large] = [await figuresFor(CONTAINERS.small), await figuresFor(CONTAINERS.large)];
  printTable(
    `${CONTAINERS.small} containers, and ${CONTAINERS.large}`,
    ['', 'small', 'large', 'large / small'],
    Object.entries(small).map(([name, figure]) => [
      name,
      figure,
      defined(large[name]),
      (defined(large[name]) / figure).toFixed(2),
    ]),
  );
}
