import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cutChunks } from '../../dist/dedup/chunker.js';
import { KIB, seededBytes } from '../support/data.js';
import { attempt, attemptVarve, CLI, varve } from '../support/run.js';
import { varveOnTerminal } from '../support/terminal.js';
import { slowTest, test } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';

process.env.VARVE_PASSWORD = 'correct horse';

const withEnv = (env, ...args) =>
  attempt(process.execPath, [CLI, ...args], { env: { VARVE_PASSWORD: undefined, ...env } });

test('no name, content or plain fingerprint lies under the repository, even after a kill', async (t) => {
  const volume = await Volume.create(t, { encrypts: true, init: ['--compression', 'off'] });
  await volume.sh(`
    mkdir mnt/telltale-set; cd mnt/telltale-set
    printf telltale-text >telltale-name; ln -s telltale-target link; setfattr -n user.telltale -v telltale telltale-name`);
  const { path } = await volume.commit('telltale-set');
  await varve('retention', volume.mnt, '--dataset', 'telltale-set', '--keep-last', '9');
  // A frame that is staged in the index, and bytes that are spilled there.
  await volume.sh('mv mnt/telltale-set mnt/telltale-moved; echo telltale-staged >mnt/telltale-moved/staged');
  const file = await open(volume.path('telltale-moved/open'), 'w');
  await file.write('telltale-spilled');
  await file.sync();
  await volume.kill();
  await file.close().catch(() => undefined);

  for (const name of await filesUnder(volume.repo)) {
    const bytes = await readFile(name);
    t.false(
      name.includes('telltale') ||
        bytes.includes('telltale') ||
        bytes.includes(hash('sha256', 'telltale-text', 'buffer')),
      name,
    );
  }
  await volume.mount();
  t.is(await volume.sh('cat mnt/telltale-moved/{staged,open}'), 'telltale-staged\ntelltale-spilled');
  t.regex(await varve('log', volume.mnt), /snapshot telltale-set/);
  await volume.umount();
  await rm(join(volume.repo, 'index'), { recursive: true });
  await volume.mount();
  t.is(await readFile(`${path.replace('-set', '-moved')}/telltale-name`, 'utf8'), 'telltale-text');
  await varve('verify', volume.mnt);
});

test('each key cuts elsewhere', async (t) => {
  const [bytes, inputs] = [seededBytes('cuts', 200 * KIB), [{ length: 200 * KIB, isFinal: true }]];
  const results = await Promise.all(
    [undefined, 'a'.repeat(32), 'b'.repeat(32)].map((key) => cutChunks(bytes, inputs, { key })),
  );
  t.is(new Set(results.map(({ cuts }) => String(cuts))).size, 3);
});

slowTest('passwd changes the password of a mounted volume, and a password file may come from any editor', async (t) => {
  const volume = await Volume.create(t, { encrypts: true });
  await volume.sh('echo kept >mnt/f');
  await volume.commit('_root');
  t.is(
    (await withEnv({ VARVE_PASSWORD: 'correct horse', VARVE_NEW_PASSWORD: 'caf\u00e9' }, 'passwd', volume.mnt)).status,
    0,
  );
  await volume.umount();
  t.regex((await attemptVarve('snapshots', volume.repo)).stderr, /password is wrong/);
  t.regex((await withEnv({}, 'mount', volume.repo, volume.mnt)).stderr, /no terminal.*VARVE_PASSWORD_FILE/);

  const file = join(volume.work, 'password');
  for (const contents of ['\ufeffcaf\u00e9\r\n', 'cafe\u0301', Buffer.from('\ufeffcaf\u00e9\r\n', 'utf16le')]) {
    await writeFile(file, contents);
    t.like(await withEnv({ VARVE_PASSWORD_FILE: file }, 'snapshots', volume.repo), { status: 0, stderr: '' });
  }
  t.is((await withEnv({ VARVE_PASSWORD_FILE: file }, 'mount', volume.repo, volume.mnt)).status, 0);
  t.is(await volume.sh('cat mnt/snapshots/_root/latest/f'), 'kept');
  await varve('umount', volume.mnt);
  await writeFile(file, Buffer.from('caf\xe9', 'latin1'));
  t.regex((await withEnv({ VARVE_PASSWORD_FILE: file }, 'snapshots', volume.repo)).stderr, /is not text/);
});

test('a terminal is asked for the password, and does not show it', async (t) => {
  const work = await scratchFolder(t);
  const onTerminal = (...args) =>
    varveOnTerminal(args, { answer: 'typed secret', cwd: work, env: { VARVE_PASSWORD: undefined } });
  const said = (await onTerminal('init', 'repo', '--encrypt')) + (await onTerminal('snapshots', 'repo'));
  t.regex(said, /New password: [^]*again: [^]*Password: [^]*SNAPSHOT/);
  t.notRegex(said, /secret/);
});

test('a flipped byte in an encrypted container costs a frame, not the container', async (t) => {
  const volume = await Volume.create(t, { encrypts: true, init: ['--no-repair-data'] });
  for (let name = 0; name < 30; name++) writeFileSync(volume.path(String(name)), seededBytes(name, 100 * KIB));
  await volume.commit('_root');
  const [largest] = await volume.containers();
  const bytes = await readFile(largest.path);
  bytes[bytes.length >> 1] ^= 1;
  await writeFile(largest.path, bytes);

  const { damagedPathCount } = JSON.parse((await attemptVarve('verify', volume.mnt, '--json')).stdout);
  t.true(damagedPathCount >= 1 && damagedPathCount <= 12);
  t.is((await attemptVarve('restore', volume.mnt, '_root/latest', join(volume.work, 'out'))).status, 3);
  const restored = await readdir(join(volume.work, 'out'));
  t.is(restored.length, 30 - damagedPathCount);
  for (const name of restored)
    t.true(seededBytes(name, 100 * KIB).equals(await readFile(join(volume.work, 'out', name))));
});
