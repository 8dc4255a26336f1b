import { readFile, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { isPopular, type ContainerId } from '#varve/container/container-id.js';
import { measureSpace } from '#varve/gc/space.js';
import { recomputePopular } from '#varve/popular/popular-set.js';
import { ReferenceWalk } from '#varve/snapshot/reference-walk.js';
import { MIB, sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run, shell } from './support/commands.js';
import { debianSystems, linuxSources } from './support/public-data.js';
import { BenchedVolume } from './support/engine.js';
import { percent, printTable, type Cell } from './support/report.js';
import { Chance } from './support/workloads.js';

/** What each machine is for, and the part of the Linux tree that stands for its data. */
const MACHINES = {
  nginx: 'fs',
  apache2: 'net',
  'php-fpm': 'sound',
  'postgresql-15': 'tools',
  'mariadb-server': 'kernel',
  'redis-server': 'lib',
  postfix: 'drivers/usb',
  'dovecot-imapd': 'drivers/media',
  bind9: 'drivers/scsi',
  samba: 'drivers/staging',
  git: 'drivers/infiniband',
  'python3-flask': 'drivers/clk',
  ruby: 'drivers/pinctrl',
  haproxy: 'drivers/iio',
  squid: 'drivers/crypto',
  'openssh-server': 'Documentation',
  'nfs-kernel-server': 'arch/arm',
  memcached: 'arch/x86',
  openvpn: 'arch/powerpc',
  mosquitto: 'arch/mips',
};
const BACKUPS = 2;
/** The popular set is made once, when this many machines have been backed up. */
const MACHINES_BEFORE_POPULAR = 5;

/** An ext4 image of Debian with the machine's own package, that of another, and its data. */
async function makeImage(image: string, number: number): Promise<void> {
  const [{ base, additions }, { tree }] = [await debianSystems(Object.keys(MACHINES)), await linuxSources()];
  const packages = [number, (7 * number + 3) % additions.length].map((position) => defined(additions[position]));
  const script = `mkdir "$1.d"
    for layer in "$3" "$4" "$5"; do tar xf "$layer" --keep-directory-symlink -C "$1.d"; done
    cp -r "$2" "$1.d/srv"
    mke2fs -qt ext4 -b 4096 -N 40000 -d "$1.d" "$1" $(($(du -sm "$1.d" | cut -f1) + 64))M; rm -r "$1.d"`;
  await shell(script, image, join(tree, defined(Object.values(MACHINES)[number])), base, ...packages);
}

/** For each container of data or pages, the number of datasets that need it. */
async function datasetsByContainer({ parts }: BenchedVolume): Promise<number[]> {
  const counts = new Map<number, number>();
  for (const dataset of parts.catalog.histories.datasets.keys()) {
    const containers = new Set<ContainerId>();
    await new ReferenceWalk(parts.trees).all(
      parts.catalog.histories.historyOf(dataset).map(({ record }) => record.root.body),
      (run) => containers.add(run.container),
    );
    for (const container of containers)
      if (!isPopular(container)) counts.set(container, (counts.get(container) ?? 0) + 1);
  }
  return [...counts.values()];
}

const MODES = { global: 'global', 'dataset, with the popular set': 'dataset', 'dataset alone': 'dataset' } as const;

async function backUpMachine(work: string, number: number, engines: readonly BenchedVolume[]): Promise<void> {
  const image = join(work, `vm${number}`);
  await makeImage(image, number);
  for (let backup = 0; backup < BACKUPS; backup++) {
    await writeFile(join(work, 'new'), new Chance(`${backup} ${number}`).bytes(MIB));
    if (backup > 0) await run('debugfs', ['-wR', `write new /home/day${backup}`, image], { cwd: work });
    const version = new Map([['disk.img', await readFile(image)]]);
    for (const engine of engines) await engine.backUp(version, basename(image));
  }
  for (const engine of engines) engine.forgetVersions();
  await rm(image);
}

async function compareScopes(work: string): Promise<void> {
  const options = { compression: 'off', delta: 'off', rewrite: 'none', repairData: false } as const;
  const engines = await Promise.all(
    Object.values(MODES).map((dedupScope, position) =>
      BenchedVolume.create(join(work, `repo${position}`), { ...options, dedupScope }),
    ),
  );
  const machineCount = Object.keys(MACHINES).length;
  for (let number = 0; number < machineCount; number++) {
    if (number === MACHINES_BEFORE_POPULAR) await recomputePopular(defined(engines[1]).parts);
    await backUpMachine(work, number, engines);
  }

  const stored = await Promise.all(engines.map(async ({ parts }) => (await measureSpace(parts)).liveBytes));
  const [least, most] = [defined(stored[0]), defined(stored[2])];
  const rows: Cell[][] = [];
  for (const [position, name] of Object.keys(MODES).entries()) {
    const [engine, bytes] = [defined(engines[position]), defined(stored[position])];
    const hit = await datasetsByContainer(engine);
    const { segments, chunkIndex } = engine.parts;
    const shares = [(most - bytes) / (most - least), segments.hits / (segments.hits + chunkIndex.lookups)];
    rows.push([name, bytes / 1e6, ...shares.map(percent), sumOf(hit, (count) => count) / hit.length, Math.max(...hit)]);
    await engine.close();
  }
  const head = ['', 'MB', 'won back', 'lookups that segments answer', 'datasets hit, mean', 'most'];
  printTable(`${machineCount} images, ${BACKUPS} backups of each`, head, rows);
}

/** VM-centric dedup on ext4 images. */
export function images(): Promise<void> {
  return inScratchFolder(compareScopes);
}
