import { appendFile, mkdir, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SnapshotReport } from '#varve/query/snapshots.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, resticIn, run, secondsFor } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { varve, whileMounted } from './support/mounted-volume.js';
import { printTable } from './support/report.js';

const SNAPSHOTS = 20;
const CHANGED_SHARE = 1 / 200;
/** The daemon makes its summaries when it has been idle for a few seconds, as it is between real backups. */
const IDLE_MS = 20_000;

async function sourceFiles(tree: string): Promise<string[]> {
  const entries = await readdir(tree, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name).slice(tree.length))
    .sort();
}

/** Files change in two backups running, so each snapshot holds versions that no other has. */
function changedFiles(files: readonly string[], backup: number): string[] {
  const classes = 2 / CHANGED_SHARE;
  return files.filter((_, position) => [backup, backup + 1].includes(position % classes));
}

/** The longest that one small file of a steady copy had to wait, while a task ran. */
async function longestStallMs(folder: string, task: Promise<unknown>): Promise<number> {
  let isDone = false;
  const ending = task.finally(() => (isDone = true));
  let longest = 0;
  for (let name = 0; !isDone; name++) {
    const start = performance.now();
    const file = await open(join(folder, String(name)), 'w');
    await file.write(crypto.getRandomValues(new Uint8Array(20_000)));
    await file.close();
    longest = Math.max(longest, performance.now() - start);
  }
  await ending;
  return longest;
}

/** Forgets one of 20 snapshots of the Linux tree, beside `restic forget --prune`. */
export async function forgetting(): Promise<void> {
  const { tree } = await linuxSources();
  const files = await sourceFiles(tree);
  await inScratchFolder((work) =>
    whileMounted(work, [], async (mnt) => {
      const [restic, source, live] = [resticIn(work), join(work, 'source'), join(mnt, 'data')];
      await restic(['init']);
      for (const copy of [source, live]) await run('cp', ['-r', tree, copy]);
      for (let backup = 0; backup < SNAPSHOTS; backup++) {
        for (const file of changedFiles(files, backup)) {
          for (const copy of [source, live]) await appendFile(join(copy, file), `/* ${backup} */\n`);
        }
        await varve('commit', live);
        await restic(['backup', '.'], source);
      }
      await sleep(IDLE_MS);

      const ours = (JSON.parse(await varve('snapshots', mnt, '--json')) as SnapshotReport[]).map(
        ({ snapshot }) => `data/${snapshot}`,
      );
      const theirs = (JSON.parse(await restic(['snapshots', '--json'])) as { id: string }[]).map(({ id }) => id);
      const rows = [];
      for (const position of [0, 6, 12]) {
        const own = await secondsFor(() => varve('forget', mnt, defined(ours[position])));
        const peer = await secondsFor(() => restic(['forget', '--prune', defined(theirs[position])]));
        rows.push([`snapshot ${position + 1}`, own, peer, (own / peer).toFixed(2)]);
      }
      await mkdir(join(mnt, 'copy'));
      const stallMs = await longestStallMs(
        join(mnt, 'copy'),
        varve('forget', mnt, defined(ours[9])).then(() => varve('gc', mnt)),
      );
      printTable(
        `Seconds. Beside a forget and a gc, a copy waited at most ${stallMs.toFixed(0)} ms`,
        ['', 'varve', 'restic', 'varve / restic'],
        rows,
      );
    }),
  );
}
