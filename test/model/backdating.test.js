import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { openRepository } from '../../dist/api/open.js';
import { initRepository } from '../../dist/repository/init.js';
import { SYSTEM_CLOCK } from '../../dist/util/clock.js';
import { encryptCheaply } from '../support/cheap-key.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { Datasets } from './datasets.js';

const threads = threadsForFile();
const yearsOf = (snapshots) => snapshots.map(({ snapshot }) => Number(snapshot.slice(0, 4)));

/** A repository whose clock the test sets. */
async function backups(t, secret) {
  const path = join(await scratchFolder(t), 'repo');
  let year = 2026;
  const clock = { ...SYSTEM_CLOCK, now: () => Date.UTC(year, 5) };
  const password = async () => secret;
  await initRepository(path, {}, QUIET_LOG);
  if (secret) await encryptCheaply(path, secret);
  const datasets = await Datasets.open(path, {}, { clock, password, ...threads });
  const commitIn = async (clockYear, givenYear) => {
    year = clockYear;
    await datasets.write('a', 'f', Buffer.from(String(givenYear ?? clockYear)));
    await datasets.commit('a', givenYear && new Date(Date.UTC(givenYear, 5)));
  };
  const features = async () => JSON.parse((await readFile(join(path, 'store/config'), 'utf8')).split('\n')[0]).features;
  return { path, datasets, commitIn, features };
}

test('a backup that is given an older time goes into the history by its date, and displaces no newer one', async (t) => {
  const { path, datasets, commitIn, features } = await backups(t, 'secret');
  await commitIn(2026, 2024);
  await commitIn(2026);
  t.deepEqual(await features(), ['encryption']);
  for (const year of [2019, 2025, 2018]) await commitIn(2026, year);
  t.deepEqual(await features(), ['encryption', 'backdating']);
  t.regex(datasets.parts.catalog.histories.latest('a').name, /^2026/);
  await datasets.close();

  await rm(join(path, 'index'), { recursive: true });
  const repository = await openRepository(path, { password: 'secret' });
  const { snapshots } = await repository.forget({ rule: { last: 1 } });
  t.deepEqual(yearsOf(snapshots), [2018, 2019, 2024, 2025, 2026]);
  t.deepEqual(yearsOf(snapshots.filter(({ action }) => action === 'keep')), [2026]);
});

test('a backup under a clock that has gone back is still the newest, and sets no flag', async (t) => {
  const { path, datasets, commitIn, features } = await backups(t);
  await commitIn(2026);
  await commitIn(1970);
  t.deepEqual(await features(), []);
  await commitIn(1970, 1960);
  await datasets.close();
  const { snapshots } = await (await openRepository(path)).forget({ rule: { last: 1 }, dryRun: true });
  t.deepEqual(yearsOf(snapshots), [1960, 2026, 1970]);
  t.is(snapshots.at(-1).action, 'keep');
});
