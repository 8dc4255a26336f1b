import { mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import type { SnapshotReport } from '#varve/query/snapshots.js';
import { GIB, KIB, MIB } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, secondsFor } from './support/commands.js';
import { varve, varveJson, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { Chance } from './support/workloads.js';

const LARGE_IMAGE_BYTES = 4 * GIB;
const CHANGED_BLOCK_BYTES = 64 * KIB;

async function changeInPlace(mnt: string): Promise<void> {
  const [folder, chance] = [join(mnt, 'vm'), new Chance('large')];
  await mkdir(folder);
  const rows: Cell[][] = [];
  const backUp = async (name: string, blockBytes: number, offsets: readonly number[]): Promise<void> => {
    let report: SnapshotReport | undefined;
    const seconds = await secondsFor(async () => {
      const file = await open(join(folder, 'disk.img'), rows.length === 0 ? 'w' : 'r+');
      for (const offset of offsets) await file.write(chance.bytes(blockBytes), 0, blockBytes, offset);
      await file.close();
      report = await varveJson<SnapshotReport>('commit', folder);
    });
    rows.push([name, seconds, defined(report).newBytes / MIB, defined(report).rewrittenBytes / MIB]);
  };
  await backUp(
    'the whole image',
    MIB,
    Array.from({ length: LARGE_IMAGE_BYTES / MIB }, (_, block) => block * MIB),
  );
  const blockCount = LARGE_IMAGE_BYTES / CHANGED_BLOCK_BYTES;
  await backUp(
    '2% of it, in place',
    CHANGED_BLOCK_BYTES,
    Array.from({ length: blockCount / 50 }, () => chance.below(blockCount) * CHANGED_BLOCK_BYTES),
  );
  printTable('An image of 4 GiB', ['', 'seconds to write and commit', 'MiB new', 'MiB rewritten'], rows);
}

/** What it costs to back up an image of which a small part has been overwritten. */
export function inPlace(): Promise<void> {
  return inScratchFolder(async (work) => {
    await varve('init', join(work, 'repo'), '--dedup-scope', 'dataset');
    await whileMounted(work, [], changeInPlace);
  });
}
