import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { RepositoryConfig } from '#varve/config/config.js';
import type { ContainerId } from '#varve/container/container-id.js';
import { pathsOf } from '#varve/repository/location.js';
import { MIB, sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run, secondsFor, shell } from './support/commands.js';
import { changeConfig } from './support/engine.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { canLimitReads, withLoopDisk } from './support/seeking-disk.js';
import { addRows, dropIndexFromCache, FINGERPRINTS } from './support/synthetic-index.js';
import { CHUNKS_PER_CONTAINER } from './support/synthetic-layout.js';
import { Chance } from './support/workloads.js';

const ROWS = 20_000_000;
const BACKUP_MIB = 1024;
const READS_PER_SECOND = 150;

/** The source lies in `work`, and the repository in `home`. */
async function timeBackups(
  work: string,
  home: string,
  dedup: RepositoryConfig['dedup'],
): Promise<[string, number, number][]> {
  const repository = join(home, 'repo');
  await changeConfig(repository, { dedup });
  await writeFile(join(work, 'data'), new Chance(dedup).bytes(BACKUP_MIB * MIB));
  const rows: [string, number, number][] = [];
  for (const kind of ['new', 'duplicate']) {
    // Else the backup would find the index in the kernel's cache, which has room for all of it here.
    await dropIndexFromCache(repository);
    await shell(
      'find "$1" -type f -exec dd if={} iflag=nocache count=0 status=none \\;',
      join(repository, 'store/containers'),
    );
    await whileMounted(home, [], async (mnt) => {
      const writing = await secondsFor(() => run('cp', [join(work, 'data'), join(mnt, `${dedup}-${kind}`)]));
      rows.push([`${dedup}, ${kind} data`, writing, await secondsFor(() => varve('commit', join(mnt, '_root')))]);
    });
  }
  return rows;
}

async function compare(
  title: string,
  work: string,
  home: string,
  around: <T>(task: () => Promise<T>) => Promise<T>,
): Promise<void> {
  await whileMounted(home, [], () => Promise.resolve());
  await mkdir(join(home, 'repo/store/containers'), { recursive: true });
  // They lead to containers that no backup will ask for.
  const targets = { first: (2 ** 40) as ContainerId, count: ROWS / CHUNKS_PER_CONTAINER };
  await addRows(pathsOf(join(home, 'repo')).index, FINGERPRINTS, targets);
  const inline = await around(() => timeBackups(work, home, 'inline'));
  const later = await around(() => timeBackups(work, home, 'deferred'));
  const rows = [...inline, ...later].map(([name, writing, committing], position): Cell[] => {
    const [, ...inlineSeconds] = defined(inline[position % inline.length]);
    return [name, writing, committing, writing + committing, (writing + committing) / sumOf(inlineSeconds, Number)];
  });
  printTable(
    `${title}: seconds for ${BACKUP_MIB} MiB, beside ${ROWS} fingerprints`,
    ['', 'cp', 'commit', 'together', 'over inline'],
    rows,
  );
}

/** Inline lookups against one sorted batch, with an index that is not in memory. */
export async function deferred(): Promise<void> {
  await inScratchFolder((work) => compare('This disk', work, work, (task) => task()));
  if (!canLimitReads()) return console.log('A disk that seeks is left out: it needs the blkio controller of cgroup v1');
  await inScratchFolder((work) =>
    withLoopDisk(work, '10G', (disk) =>
      compare(`${READS_PER_SECOND} reads a second`, work, disk.folder, (task) => disk.limited(READS_PER_SECOND, task)),
    ),
  );
}
