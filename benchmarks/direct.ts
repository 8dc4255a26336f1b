import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { borgIn, inScratchFolder, resticIn, run, secondsFor, shell, whileBusy } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { CLI, varve, whileMounted } from './support/mounted-volume.js';
import { writePhotos } from './support/photos.js';
import { printTable, type Cell } from './support/report.js';
import { writeFiles } from './support/small-files.js';
import { readAll } from './support/varve-times.js';

const ROUNDS = 3;
const MANY_FILES = 1_000_000;

/** Makes a repository, and returns the seconds of each of `count` backups into it. */
type Contender = (work: string, source: string, count: number) => Promise<number[]>;

async function repeat(count: number, backUp: (number: number) => Promise<unknown>): Promise<number[]> {
  const seconds: number[] = [];
  while (seconds.length < count) seconds.push(await secondsFor(() => backUp(seconds.length)));
  return seconds;
}

const CONTENDERS: Record<string, Contender> = {
  async varve(work, source, count) {
    await varve('init', join(work, 'repo'));
    return repeat(count, () => varve('backup', join(work, 'repo'), source));
  },
  async restic(work, source, count) {
    await resticIn(work)(['init']);
    return repeat(count, () => resticIn(work)(['backup', '.'], source));
  },
  async borg(work, source, count) {
    await borgIn(work)(['init', '--encryption', 'none']);
    return repeat(count, (number) => borgIn(work)(['create', '--compression', 'zstd,3', `::${number}`, '.'], source));
  },
  async 'varve, mounted'(work, source, count) {
    let seconds: number[] = [];
    await whileMounted(work, [], async (mnt) => (seconds = await repeat(count, () => varve('backup', mnt, source))));
    return seconds;
  },
};

/** A row for each title: the first backup, and then the same again. */
async function compare(source: string, titles: readonly string[]): Promise<Cell[][]> {
  const best = titles.map(() => Object.keys(CONTENDERS).map(() => Infinity));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [column, time] of Object.values(CONTENDERS).entries()) {
      await readAll(source);
      const seconds = await inScratchFolder((work) => time(work, source, titles.length));
      for (const [number, row] of best.entries()) row[column] = Math.min(row[column] ?? NaN, seconds[number] ?? NaN);
    }
  }
  return best.map(([ours = NaN, restic = NaN, borg = NaN, mounted = NaN], number) => {
    const ratios = [ours, mounted].map((seconds) => (seconds / Math.min(restic, borg)).toFixed(2));
    return [titles[number] ?? '', ours, restic, borg, ...ratios];
  });
}

/** The photos' row, and what varve's start and the disk take by themselves. */
async function photos(folder: string): Promise<{ rows: Cell[][]; beside: Cell[][] }> {
  const [source, small] = [join(folder, 'photos'), join(folder, 'small')];
  for (const own of [source, small]) await mkdir(own);
  await writePhotos(source);
  await writeFile(join(small, 'file'), 'text');
  const rows = await compare(source, ['photos']);
  const copy = 'cd "$1"; ls | xargs -P 4 -I {} dd if={} of="$2"/{} bs=4M oflag=direct conv=fsync status=none';
  const bestOf = async (time: (work: string) => Promise<number[]>): Promise<number> => {
    const all: number[] = [];
    while (all.length < ROUNDS) all.push(...(await inScratchFolder(time)));
    return Math.min(...all);
  };
  const beside = [
    ['a backup of one small file', await bestOf(async (work) => (await CONTENDERS.varve?.(work, small, 1)) ?? [])],
    ['a plain copy of the photos', await bestOf((work) => repeat(1, () => shell(copy, source, work)))],
  ];
  return { rows, beside };
}

async function peakMibOf(...args: string[]): Promise<number> {
  const report = 'data:text/javascript,process.on("exit",()=>console.log(process.resourceUsage().maxRSS))';
  return Number(await run(process.execPath, ['--import', report, CLI, ...args, '--quiet'])) / 1024;
}

async function memory(work: string): Promise<Cell[][]> {
  const [source, repository] = [join(work, 'files'), join(work, 'unmounted')];
  writeFiles(source, MANY_FILES);
  await varve('init', repository);
  const rows: Cell[][] = [];
  for (const title of ['first', 'unchanged']) rows.push([title, await peakMibOf('backup', repository, source)]);
  const daemon = await whileMounted(work, [], async (mnt) =>
    rows.push(['mounted: the command', await peakMibOf('backup', mnt, source)]),
  );
  return [...rows, ['mounted: the daemon', daemon]].map(([title = '', mib]) => [title, Math.round(Number(mib))]);
}

/** `varve backup` beside restic and borg, with default settings and a warm source. */
export async function direct(): Promise<void> {
  const { tree, file } = await linuxSources();
  const rows = [...(await compare(tree, ['tree', 'tree, unchanged'])), ...(await compare(file, ['file']))];
  const { rows: photoRows, beside } = await inScratchFolder(photos);
  rows.push(...photoRows, ...(await whileBusy(() => compare(file, ['file, busy machine']))));
  const head = ['', 'varve', 'restic', 'borg', 'varve / faster peer', 'the same into a mounted volume'];
  printTable(`Seconds, best of ${ROUNDS}`, head, rows);
  printTable('For comparison, in seconds', ['', ''], beside);
  printTable(`Peak memory for ${MANY_FILES} files`, ['', 'MiB'], await inScratchFolder(memory));
}
