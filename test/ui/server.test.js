import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { encodeParams } from '../../dist/ui/params.js';
import { MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';
import { startUi } from './support.js';

async function get(address, options) {
  const [response] = await once(request(address, { agent: false, ...options }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
}

test('it answers only its own page, changes nothing, and passes no damaged download for whole', async (t) => {
  const volume = await Volume.create(t, { init: ['--no-repair-data'] });
  await volume.sh(`mkdir mnt/d; echo '<script>' >mnt/d/$'caf\\xe9 "&#.html'`);
  const large = seededBytes(1, 12 * MIB);
  await writeFile(volume.path('d/large'), large);
  await volume.commit('d');
  await volume.umount();
  const describeStore = () => volume.sh('find repo/store -type f -printf "%p %s %T@\\n" | sort');
  const [before, address] = [await describeStore(), await startUi(t, volume.repo)];
  const { origin, port } = new URL(address);
  t.regex(address, /^http:\/\/127\.0\.0\.1:\d+\/[\w-]{24}\/$/);

  const refused = [
    [`${origin}/`],
    [`${origin}/status`],
    [`${origin}/${'x'.repeat(24)}/status`],
    [`${address}status`, { headers: { host: `evil.example:${port}` } }],
    [`${address}status`, { headers: { host: `localhost.evil.example:${port}` } }],
    [`${address}status`, { headers: { origin: 'http://127.0.0.1:1' } }],
    [`${address}status`, { headers: { origin: 'null' } }],
  ];
  for (const args of refused) t.is((await get(...args)).status, 403, JSON.stringify(args));
  t.is((await get(`${address}status`, { method: 'POST' })).status, 405);
  for (const name of [
    'constructor',
    '..%2f..%2fpackage.json',
    'folder?dataset=d&snapshot=gone',
    'folder?dataset=d&snapshot=latest&path=..',
  ])
    t.is((await get(address + name)).status, 404, name);
  t.regex((await get(address)).headers['content-security-policy'], /^default-src 'none'/);
  for (const name of ['status', 'room', 'snapshots', 'search?query=caf']) t.is((await get(address + name)).status, 200);

  const download = (path, type) =>
    get(`${address}download?${encodeParams({ dataset: 'd', snapshot: 'latest', path, type })}`);
  const { headers, body } = await download('caf\udce9 "&#.html');
  t.deepEqual([headers['content-type'], String(body)], ['application/octet-stream', '<script>\n']);
  t.is(decodeURIComponent(headers['content-disposition']), `attachment; filename*=UTF-8''caf\\xe9 "&#.html`);
  await writeFile(join(volume.work, 'all.tar'), (await download(undefined, 'directory')).body);
  await volume.sh('tar xf all.tar');
  t.true(large.equals(await readFile(join(volume.work, 'large'))));
  t.is(await describeStore(), before);

  await volume.sh('rm "$(ls repo/store/containers/*/* | sed -n 3p)"');
  await t.throwsAsync(download('large'), { code: 'ECONNRESET' });
  t.is((await get(`${address}status`)).status, 200);
});
