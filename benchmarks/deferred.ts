import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { RepositoryConfig } from '#varve/config/config.js';
import type { ContainerId } from '#varve/container/container-id.js';
import { FINGERPRINT_BYTES, fingerprintAt } from '#varve/container/fingerprint.js';
import { encodeAddress } from '#varve/index/chunk-index.js';
import { PREFIX } from '#varve/index/keys.js';
import { RocksDatabase } from '#varve/index/rocks-database.js';
import { pathsOf } from '#varve/repository/location.js';
import { MIB } from '#varve/util/bytes.js';
import { bytesUnder, inScratchFolder, run, secondsFor, shell } from './support/commands.js';
import { changeConfig } from './support/engine.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { Chance } from './support/workloads.js';

const FINGERPRINTS = 20_000_000;
const ROWS_PER_WRITE = 250_000;
const BACKUP_MIB = 1024;

/** In order, as compaction would leave them. They lead to a container that no backup will ask for. */
async function fillIndex(index: string): Promise<void> {
  const database = await RocksDatabase.open(index);
  const chance = new Chance('fingerprints');
  for (let first = 0; first < FINGERPRINTS; first += ROWS_PER_WRITE) {
    const packed = chance.bytes(ROWS_PER_WRITE * FINGERPRINT_BYTES);
    await database.write(
      Array.from({ length: ROWS_PER_WRITE }, (_, step) => {
        packed.writeUInt32BE(Math.floor(((first + step) / FINGERPRINTS) * 2 ** 32), step * FINGERPRINT_BYTES);
        const address = { container: (2 ** 40 + chance.below(40_000)) as ContainerId, slot: step % 8000 };
        return [PREFIX.fingerprintsOf('data') + fingerprintAt(packed, step), encodeAddress(address)];
      }),
    );
  }
  await database.close();
}

async function timeBackups(work: string, dedup: RepositoryConfig['dedup']): Promise<Cell[][]> {
  const repository = join(work, 'repo');
  await changeConfig(repository, { dedup });
  await writeFile(join(work, 'data'), new Chance(dedup).bytes(BACKUP_MIB * MIB));
  const rows: Cell[][] = [];
  for (const kind of ['new', 'duplicate']) {
    // The kernel's cache would otherwise hold the whole index.
    await shell(
      'sync; for table in "$1"/*.sst; do dd if="$table" iflag=nocache count=0 status=none; done',
      pathsOf(repository).index,
    );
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
    await fillIndex(index);
    const bytesEach = (await bytesUnder(index)) / FINGERPRINTS;
    const rows = [...(await timeBackups(work, 'inline')), ...(await timeBackups(work, 'deferred'))];
    const title = `Seconds for ${BACKUP_MIB} MiB, beside ${FINGERPRINTS} fingerprints of ${bytesEach.toFixed(0)} bytes each`;
    printTable(title, ['', 'cp', 'commit', 'together'], rows);
  });
}
