import { readFile } from 'node:fs/promises';
import { chromium } from 'playwright-core';
import { run } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';
import { startUi } from './support.js';

const MARKUP = '<img src=x onerror="document.title=1">';
const HISTORY = `mkdir -p src/many "src/$MARKUP"; echo "$MARKUP" >"src/$MARKUP/page.html"; echo odd >src/$'caf\\xe9'
  (cd src/many; seq -w 450 | xargs touch); echo one >src/letter.txt; echo gone >src/gone.txt; varve backup mnt src
  echo two >src/letter.txt; rm src/gone.txt; varve backup mnt src
  varve run mnt/src -- false || true`;

/** With all that goes wrong in it, and each request that is not to `varve ui`. */
async function openPage(t, options) {
  const volume = await Volume.create(t);
  await volume.sh(HISTORY, { MARKUP });
  const address = await startUi(t, volume.mnt);
  const browser = await chromium.launch({ executablePath: await run('sh', ['-c', 'command -v chromium']) });
  t.teardown(() => browser.close());
  const [page, faults] = [await browser.newPage(options), []];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(address) || faults.push(request.url()));
  await page.goto(address);
  return { page, faults, volume, follow: (name) => page.getByRole('link', { name, exact: true }).first().click() };
}

test('a file is found, its old version read and downloaded, and names stay text', async (t) => {
  const { page, faults, follow } = await openPage(t);
  await page.getByText('the last backup of src made no snapshot: false exited 1').waitFor();
  await follow('Browse');
  await follow(`${MARKUP}/`);
  await follow('page.html');
  t.is(await page.locator('pre').textContent(), `${MARKUP}\n`);
  t.deepEqual([await page.locator('img').count(), await page.title()], [0, 'varve']);
  await follow('src');
  await follow('caf\\xe9');
  t.is(await page.locator('pre').textContent(), 'odd\n');
  await page.goBack();

  await follow('Changes');
  await page.getByRole('row', { name: /removed gone\.txt/ }).waitFor();
  await follow('letter.txt');
  const downloading = page.waitForEvent('download');
  await page.locator('tbody tr').last().getByRole('link', { name: 'Download' }).click();
  const download = await downloading;
  t.deepEqual([download.suggestedFilename(), await readFile(await download.path(), 'utf8')], ['letter.txt', 'one\n']);

  await follow('src');
  await follow('Deleted');
  await follow('gone.txt');
  t.is(await page.locator('pre').textContent(), 'gone\n');
  await follow('src');
  await follow('many/');
  await follow('Next →');
  await page.getByText('201 to 400 of 450').first().waitFor();
  await page.getByLabel('Filter').pressSequentially('449');
  await page.locator('tbody tr').nth(1).waitFor({ state: 'detached' });
  await follow('Room');
  await page.locator('.chart canvas').waitFor();
  t.deepEqual(faults, []);
});

test('the keyboard alone gets a deleted file back, in the dark and on a narrow screen', async (t) => {
  const { page, faults, follow } = await openPage(t, { colorScheme: 'dark', viewport: { width: 340, height: 640 } });
  const assertFits = async () => {
    await page.locator('main:not(:has([aria-busy=true]))').waitFor();
    t.true(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), page.url());
  };
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await assertFits();
  t.is(await page.evaluate('getComputedStyle(document.body).backgroundColor'), 'rgb(20, 24, 29)');
  await press('/', ...'GONE', 'Enter');
  await page.getByRole('link', { name: 'src/gone.txt', exact: true }).waitFor();
  await assertFits();
  await press('Tab', 'Enter');
  await page.locator('pre').waitFor();
  await assertFits();
  const downloading = page.waitForEvent('download');
  await press('Tab', 'Tab', 'Tab', 'Tab', 'Enter');
  t.is(await readFile(await (await downloading).path(), 'utf8'), 'gone\n');

  for (const name of ['src', 'Changes', 'Deleted', 'Timeline', 'Room']) {
    await follow(name);
    await page.waitForTimeout(100);
    await assertFits();
  }
  t.deepEqual(faults, []);
});
