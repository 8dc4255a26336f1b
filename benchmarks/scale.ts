import { closeSync, mkdirSync, openSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { requestCommit } from '#varve/daemon/commit-request.js';
import { ignore } from '#varve/support/async.js';
import { KIB, MIB } from '#varve/support/bytes.js';
import { defined } from '#varve/support/errors.js';
import { inScratchFolder, run, secondsFor, shell } from './support/commands.js';
import { linuxSources } from './support/debian-data.js';
import { varve, whileMounted, type Served } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { Chance } from './support/workloads.js';

const FILES = 84_000;
const FILES_PER_FOLDER = 100;
const SNAPSHOTS = 100;
const IDLE_SECONDS = 5;

type Figures = Record<string, number>;

/** Of 2 KiB each, and all different. */
function writeFiles(folder: string, count: number): void {
  const chance = new Chance('files');
  for (let number = 0; number < count; number++) {
    const group = Math.floor(number / FILES_PER_FOLDER);
    const parent = join(folder, String(Math.floor(group / 100)), String(group));
    if (number % FILES_PER_FOLDER === 0) mkdirSync(parent, { recursive: true });
    writeFileSync(join(parent, `file-${number}`), chance.bytes(KIB).toString('hex'));
  }
}

/** The Linux tar over and over. Each copy has its bits flipped in another way, so it is new but compresses alike. */
function writeLargeFile(path: string, tar: Buffer, copies: number): void {
  const [file, block] = [openSync(path, 'w'), new Int32Array(MIB / 4)];
  const words = new Int32Array(tar.buffer, tar.byteOffset, Math.floor(tar.length / MIB) * block.length);
  for (let copy = 1; copy <= copies; copy++) {
    for (let start = 0; start < words.length; start += block.length) {
      for (let index = 0; index < block.length; index++)
        block[index] = (words[start + index] as number) ^ (copy * 0x01010101);
      writeFileSync(file, block);
    }
  }
  closeSync(file);
}

async function manyFiles(work: string, factor: number): Promise<Figures> {
  const figures: Figures = {};
  const perFile = async (task: () => Promise<unknown>): Promise<number> =>
    (1e6 * (await secondsFor(task))) / (factor * FILES);
  const writing = await whileMounted(work, [], async (mnt) => {
    figures['backup, µs each'] = await perFile(
      () => (writeFiles(join(mnt, 'data'), factor * FILES), varve('commit', join(mnt, 'data'))),
    );
  });
  const reading = await whileMounted(work, [], async (mnt, { mountSeconds }) => {
    figures['mount, s'] = mountSeconds;
    await writeFile(join(mnt, 'data/3/333/file-33333'), 'changed');
    figures['commit of one change, s'] = await secondsFor(() => varve('commit', join(mnt, 'data')));
    figures['list, µs each'] = await perFile(() => shell('find "$1"/ -ls | wc -l', join(mnt, 'snapshots/data/latest')));
  });
  return { ...figures, 'peak MiB': Math.max(writing, reading) };
}

async function largeFile(work: string, factor: number): Promise<Figures> {
  const figures: Figures = {};
  const tar = await readFile(join((await linuxSources()).file, 'linux.tar'));
  const perGb = async (task: () => Promise<unknown>): Promise<number> =>
    (await secondsFor(task)) / ((factor * tar.length) / 1e9);
  const writing = await whileMounted(work, [], async (mnt) => {
    figures['backup, s per GB'] = await perGb(
      () => (writeLargeFile(join(mnt, 'large'), tar, factor), varve('commit', join(mnt, '_root'))),
    );
  });
  const reading = await whileMounted(work, [], async (mnt) => {
    figures['read, s per GB'] = await perGb(() =>
      run('dd', [`if=${join(mnt, 'snapshots/_root/latest/large')}`, 'of=/dev/null', 'bs=1M']),
    );
  });
  return { ...figures, 'peak MiB': Math.max(writing, reading) };
}

async function manySnapshots(work: string, factor: number): Promise<Figures> {
  const figures: Figures = {};
  await whileMounted(work, [], async (mnt) => {
    writeFiles(join(mnt, 'data'), FILES_PER_FOLDER);
    const seconds = await secondsFor(async () => {
      for (let count = 0; count < factor * SNAPSHOTS; count++) {
        await writeFile(join(mnt, 'data/changing'), String(count));
        await requestCommit(join(mnt, 'data'), undefined);
      }
    });
    figures['commit, ms each'] = (1000 * seconds) / (factor * SNAPSHOTS);
  });
  await whileMounted(work, [], (_, { mountSeconds }) => Promise.resolve((figures['mount, s'] = mountSeconds)));
  return figures;
}

/** Lists a folder of a snapshot, as `ls -l` would, every 20 ms while `work` runs. Returns the times in order. */
async function listingTimes(folders: readonly string[], work: Promise<unknown>): Promise<number[]> {
  let isDone = false;
  const working = work.finally(() => (isDone = true));
  working.catch(ignore);
  const times: number[] = [];
  for (const chance = new Chance('folders'); !isDone; await sleep(20)) {
    const folder = defined(folders[chance.below(folders.length)]);
    const start = performance.now();
    for (const name of readdirSync(folder)) statSync(join(folder, name));
    times.push(performance.now() - start);
  }
  await working;
  return times.sort((first, second) => first - second);
}

async function underLoad(mnt: string, daemon: Served): Promise<void> {
  const { tree, file } = await linuxSources();
  writeFiles(join(mnt, 'small'), 100 * FILES_PER_FOLDER);
  const { snapshot } = await requestCommit(join(mnt, 'small'), undefined);
  const first = join(mnt, 'snapshots/small', snapshot);
  const copy = (source: string, name: string): Promise<unknown> =>
    run('cp', ['-r', source, join(mnt, name)]).then(() => varve('commit', join(mnt, name)));
  const sources = { a: join(tree, 'arch'), b: join(tree, 'drivers/net'), c: join(tree, 'include'), d: file };
  const folders = Array.from({ length: 100 }, (_, group) => join(first, '0', String(group)));
  const times = await listingTimes(
    folders,
    Promise.all(Object.entries(sources).map(([name, source]) => copy(source, name))),
  );
  console.log(
    `\nListing 100 files beside four writers: ${times.length} times, median ${times[times.length >> 1]?.toFixed(0)} ms, 99th percentile ${times[Math.floor(0.99 * times.length)]?.toFixed(0)} ms`,
  );

  const compare = (source: string, name: string): Promise<unknown> =>
    run('diff', ['-r', '--no-dereference', source, join(mnt, 'snapshots', name, 'latest/')]);
  const others = { e: join(tree, 'fs'), f: join(tree, 'sound'), g: join(tree, 'tools'), h: join(tree, 'net') };
  await Promise.all([
    ...Object.entries(others).map(([name, source]) => copy(source, name)),
    compare(sources.b, 'b'),
    compare(sources.d, 'd'),
  ]);
  for (const [name, source] of Object.entries(others)) await compare(source, name);
  console.log('Four writers and two readers at once: all exact');

  // The summaries are made first.
  await sleep(8000);
  const before = await daemon.cpuSeconds();
  await sleep(1000 * IDLE_SECONDS);
  console.log(`Idle: ${((await daemon.cpuSeconds()) - before).toFixed(2)} s of CPU in ${IDLE_SECONDS} s`);
}

/** Ten times the files, the bytes and the snapshots. */
export async function scale(): Promise<void> {
  for (const [title, measure] of Object.entries({
    [`${FILES} files`]: manyFiles,
    'One file of 1.4 GB': largeFile,
    [`${SNAPSHOTS} snapshots`]: manySnapshots,
  })) {
    const rows: Cell[][] = [];
    const small = await inScratchFolder((work) => measure(work, 1));
    const large = await inScratchFolder((work) => measure(work, 10));
    for (const [name, figure] of Object.entries(small))
      rows.push([name, figure, defined(large[name]), (defined(large[name]) / figure).toFixed(2)]);
    printTable(`${title}, and ten times that`, ['', 'small', 'large', 'large / small'], rows);
  }
}

/** Many users at once, and none. */
export async function load(): Promise<void> {
  await inScratchFolder((work) => whileMounted(work, [], underLoad));
}
