import { closeSync, openSync, writeFileSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { openRepository } from '#varve/api/open.js';
import { MIB } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run, secondsFor, shell } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { FILES_PER_FOLDER, writeFiles } from './support/small-files.js';

const FILES = 84_000;
const SNAPSHOTS = 100;

type Figures = Record<string, number>;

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
    figures['backup, µs each'] = await perFile(() => {
      writeFiles(join(mnt, 'data'), factor * FILES);
      return varve('commit', join(mnt, 'data'));
    });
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
    figures['backup, s per GB'] = await perGb(() => {
      writeLargeFile(join(mnt, 'large'), tar, factor);
      return varve('commit', join(mnt, '_root'));
    });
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
        await (await openRepository(mnt)).commit('data');
      }
    });
    figures['commit, ms each'] = (1000 * seconds) / (factor * SNAPSHOTS);
  });
  await whileMounted(work, [], (_, { mountSeconds }) => Promise.resolve((figures['mount, s'] = mountSeconds)));
  return figures;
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
