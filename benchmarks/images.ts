import { readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { isPopular, type ContainerId } from '#varve/container/container-id.js';
import { measureSpace } from '#varve/gc/space.js';
import { recomputePopular } from '#varve/popular/popular-set.js';
import { ReferenceWalk } from '#varve/snapshot/reference-walk.js';
import { MIB, sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import type { RawName } from '#varve/util/raw-name.js';
import { inScratchFolder, run, shell } from './support/commands.js';
import { headerReleases, linuxSources } from './support/debian-data.js';
import { BenchedVolume, SCALED } from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { Chance } from './support/workloads.js';

const OWN_FOLDERS = ['fs', 'net', 'sound', 'tools', 'kernel', 'lib', 'drivers/usb', 'drivers/media'];
const IMAGE_MIB = 160;
const BACKUPS = 10;

/** Each has a release of the kernel headers as its system, and a part of the Linux tree as its own data. */
async function makeImages(work: string): Promise<string[]> {
  const [releases, { tree }] = [await headerReleases(), await linuxSources()];
  const images: string[] = [];
  for (const [number, folder] of OWN_FOLDERS.entries()) {
    const image = join(work, `vm${number}`);
    const script =
      'mkdir "$1.d"; cp -r "$2" "$1.d/usr"; cp -r "$3" "$1.d/home"; mke2fs -qt ext4 -b 4096 -N 20000 -d "$1.d" "$1" "$4"; rm -r "$1.d"';
    await shell(script, image, defined(releases[(2 * number) % releases.length]), join(tree, folder), `${IMAGE_MIB}M`);
    images.push(image);
  }
  return images;
}

/** For each container of data or pages, the number of datasets that need it. */
async function datasetsByContainer({ parts }: BenchedVolume): Promise<number[]> {
  const counts = new Map<number, number>();
  for (const dataset of parts.catalog.datasets.keys()) {
    const containers = new Set<ContainerId>();
    await new ReferenceWalk(parts.trees).all(
      parts.catalog.historyOf(dataset).map(({ record }) => record.root.body),
      (run) => containers.add(run.container),
    );
    for (const container of containers)
      if (!isPopular(container)) counts.set(container, (counts.get(container) ?? 0) + 1);
  }
  return [...counts.values()];
}

async function compareScopes(work: string): Promise<void> {
  const images = await makeImages(work);
  const options = { ...SCALED, compression: 'off', delta: 'off', rewrite: 'none' } as const;
  const modes = await Promise.all(
    (['global', 'dataset', 'dataset'] as const).map(async (dedupScope, position) => ({
      name: ['global', 'dataset, with the popular set', 'dataset alone'][position] ?? '',
      engine: await BenchedVolume.create(join(work, `repo${position}`), { ...options, dedupScope }),
      firstSavedBytes: 0,
    })),
  );
  let writtenBytes = 0;
  const savedBytes = async (engine: BenchedVolume): Promise<number> =>
    writtenBytes - (await measureSpace(engine.parts)).liveBytes;
  for (let backup = 0; backup < BACKUPS; backup++) {
    for (const [number, image] of images.entries()) {
      await writeFile(join(work, 'new'), new Chance(`${backup} ${number}`).bytes(MIB));
      if (backup > 0) await run('debugfs', ['-wR', `write new /home/day${backup}`, image], { cwd: work });
      const version = new Map([['disk.img', await readFile(image)]]);
      for (const [position, { engine }] of modes.entries()) {
        const { record } = await engine.backUp(version, basename(image));
        const file = (await engine.parts.trees.find(record.root.body, 'disk.img' as RawName))?.item.body;
        if (position === 0 && file?.type === 'file') writtenBytes += file.allocatedBytes;
      }
      if (backup === 0 && number === images.length / 2 - 1) await recomputePopular(defined(modes[1]).engine.parts);
    }
    for (const mode of backup === 0 ? modes : []) mode.firstSavedBytes = await savedBytes(mode.engine);
  }

  const rows: Cell[][] = [];
  const global = defined(modes[0]);
  const globalSavedBytes = await savedBytes(global.engine);
  for (const { name, engine, firstSavedBytes } of modes) {
    const hit = await datasetsByContainer(engine);
    const { segments, chunkIndex } = engine.parts;
    const shares = [
      (await savedBytes(engine)) / globalSavedBytes,
      firstSavedBytes / global.firstSavedBytes,
      segments.hits / (segments.hits + chunkIndex.lookups),
    ];
    rows.push([name, ...shares.map(percent), sumOf(hit, (count) => count) / hit.length, Math.max(...hit)]);
    await engine.close();
  }
  const head = [
    '',
    'share of global dedup',
    'in the first backups',
    'lookups that segments answer',
    'datasets hit, mean',
    'most',
  ];
  printTable(`${images.length} images, ${BACKUPS} backups of each`, head, rows);
}

/** VM-centric dedup on ext4 images. */
export function images(): Promise<void> {
  return inScratchFolder(compareScopes);
}
