import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { openRepository } from '#varve/api/open.js';
import { encodeParams, type Params } from '#varve/ui/params.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, resticIn, run, secondsFor, shell } from './support/commands.js';
import { CLI, whileMounted } from './support/mounted-volume.js';
import { printTable } from './support/report.js';

const SNAPSHOTS = 1000;
const ENTRIES = 100_000;
/** So many snapshots pass between two changes of the large folder. */
const LARGE_CHANGES_EVERY = 100;

/** Each with the restic command that comes nearest, if there is one. */
function screensFor(first: string): Record<string, [route: Params, restic?: (ids: string[]) => string[]]> {
  const dataset = 'data';
  return {
    status: [{}],
    timeline: [{ view: 'dataset', dataset }],
    'the large folder': [{ view: 'folder', dataset, path: 'large' }, () => ['ls', '-l', 'latest', '/large']],
    'its last page': [{ view: 'folder', dataset, path: 'large', offset: String(ENTRIES - 200) }],
    'changes since the first snapshot': [{ view: 'changes', dataset, from: first }, (ids) => ['diff', ...ids]],
    deleted: [{ view: 'deleted', dataset }],
    search: [{ view: 'search', query: 'file-77777' }, () => ['find', '*file-77777*']],
    'a file with 1,000 versions': [{ view: 'file', dataset, path: 'small/changing' }],
    room: [{ view: 'room' }],
  };
}

/** Seconds from the load of each screen until it has all its answers. */
async function timeScreens(target: string, routes: readonly Params[]): Promise<number[]> {
  const server = spawn(process.execPath, [CLI, 'ui', target], { stdio: ['ignore', 'pipe', 'inherit'] });
  const address = String(await once(server.stdout, 'data')).trim();
  const browser = await chromium.launch({ executablePath: (await shell('command -v chromium')).trim() });
  try {
    const [page, seconds] = [await browser.newPage(), [] as number[]];
    await page.goto(address);
    for (const route of routes) {
      await page.goto('about:blank');
      const show = async (): Promise<void> => {
        await page.goto(`${address}#${encodeParams(route)}`);
        await page.locator('main:not(:has([aria-busy=true], [role=alert])) table').first().waitFor();
      };
      seconds.push(await secondsFor(show));
    }
    return seconds;
  } finally {
    await browser.close();
    server.kill();
    await once(server, 'exit');
  }
}

/** `varve ui` in Chromium, on a long history with a huge folder. restic has only its first and last state. */
export function browsing(): Promise<void> {
  return inScratchFolder(async (work) => {
    const [restic, source] = [resticIn(work), join(work, 'source')];
    for (const folder of ['large', 'small']) mkdirSync(join(source, folder), { recursive: true });
    for (let number = 0; number < ENTRIES; number++) writeFileSync(join(source, `large/file-${number}`), `${number}`);
    await restic(['init']);
    await restic(['backup', '.'], source);

    let screens = screensFor('');
    const routes = (): Params[] => Object.values(screens).map(([route]) => route);
    let mounted: number[] = [];
    await whileMounted(work, [], async (mnt) => {
      const repository = await openRepository(mnt);
      screens = screensFor((await repository.backup(source, { dataset: 'data' })).snapshot);
      for (let count = 1; count < SNAPSHOTS; count++) {
        for (const top of [source, join(mnt, 'data')]) {
          writeFileSync(join(top, 'small/changing'), String(count));
          if (count % LARGE_CHANGES_EVERY === 0) rmSync(join(top, `large/file-${count}`));
        }
        await repository.commit('data');
      }
      // The daemon makes its summaries meanwhile.
      await restic(['backup', '.'], source);
      await run('sleep', ['20']);
      mounted = await timeScreens(mnt, routes());
    });
    const unmounted = await timeScreens(join(work, 'repo'), routes());

    const ids = (JSON.parse(await restic(['snapshots', '--json'])) as { id: string }[]).map(({ id }) => id);
    const rows = [];
    for (const [position, [name, [, command]]] of Object.entries(screens).entries()) {
      const [own, peer] = [defined(mounted[position]), command && (await secondsFor(() => restic(command(ids))))];
      rows.push([name, own, defined(unmounted[position]), peer ?? '', peer ? (own / peer).toFixed(2) : '']);
    }
    printTable('Seconds', ['', 'mounted', 'not mounted', 'restic', 'mounted / restic'], rows);
  });
}
