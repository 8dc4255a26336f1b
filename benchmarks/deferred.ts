import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { RepositoryConfig } from '#varve/config/config.js';
import type { ContainerId } from '#varve/container/container-id.js';
import { pathsOf } from '#varve/repository/location.js';
import { MIB } from '#varve/util/bytes.js';
import { bytesUnder, inScratchFolder, run, secondsFor } from './support/commands.js';
import { changeConfig } from './support/engine.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { addRows, dropIndexFromCache, FINGERPRINTS } from './support/synthetic-index.js';
import { CHUNKS_PER_CONTAINER } from './support/synthetic-layout.js';
import { Chance } from './support/workloads.js';

const ROWS = 20_000_000;
const BACKUP_MIB = 1024;

async function timeBackups(work: string, dedup: RepositoryConfig['dedup']): Promise<Cell[][]> {
  const repository = join(work, 'repo');
  await changeConfig(repository, { dedup });
  await writeFile(join(work, 'data'), new Chance(dedup).bytes(BACKUP_MIB * MIB));
  const rows: Cell[][] = [];
  for (const kind of ['new', 'duplicate']) {
    await dropIndexFromCache(repository);
    await whileMounted(work, [], async (mnt) => {
      const writing = await secondsFor(() => run('cp', [join(work, 'data'), join(mnt, `${dedup}-${kind}`)]));
      const committing = await secondsFor(() => varve('commit', join(mnt, '_root')));
      rows.push([`${dedup}, ${kind} data`, writing, committing, writing + committing]);
    });
  }
  return rows;
}

/** Inline lookups against one sorted batch, with an index that is far larger than its cache. */
export function deferred(): Promise<void> {
  return inScratchFolder(async (work) => {
    await whileMounted(work, [], () => Promise.resolve());
    const { index } = pathsOf(join(work, 'repo'));
    // They lead to containers that no backup will ask for.
    await addRows(index, FINGERPRINTS, { first: (2 ** 40) as ContainerId, count: ROWS / CHUNKS_PER_CONTAINER });
    const bytesEach = (await bytesUnder(index)) / ROWS;
    const rows = [...(await timeBackups(work, 'inline')), ...(await timeBackups(work, 'deferred'))];
    const title = `Seconds for ${BACKUP_MIB} MiB, beside ${ROWS} fingerprints of ${bytesEach.toFixed(0)} bytes each`;
    printTable(title, ['', 'cp', 'commit', 'together'], rows);
  });
}
