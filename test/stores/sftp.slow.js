import { mkdtemp, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { containerName } from '../../dist/container/container-id.js';
import { Patience } from '../../dist/store/patience.js';
import { parseSftpUrl } from '../../dist/store/sftp/address.js';
import { SftpStore } from '../../dist/store/sftp/sftp-store.js';
import { freePorts, script } from '../servers/servers.js';
import { MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { attemptVarve, waitFor } from '../support/run.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';
import { storeContract } from './contract.js';

let [server, port, count] = ['', 0, 0];
const start = () => script('sshd.sh', 'start', server, port);
const stop = () => script('sshd.sh', 'stop', server);
test.before(async () => {
  [server, port] = [await mkdtemp(join(tmpdir(), 'varve-sshd-')), await freePorts(1, 22_000)];
  process.env.PATH = `${server}/bin:${process.env.PATH}`;
  await start();
});
test.after.always(() => stop().then(() => rm(server, { recursive: true })));

function newPlace() {
  const name = `store $(x) ${++count}`;
  return { url: `sftp://nas/~/${name}`, folder: join(server, 'home', name) };
}

/** Breaks the newest connection. */
async function cutConnection() {
  process.kill(Number((await readFile(join(server, 'clients'), 'utf8')).trim().split('\n').at(-1)), 'SIGKILL');
}

storeContract('SFTP', async (t) => {
  const store = new SftpStore(newPlace().url, new Patience(0, QUIET_LOG));
  t.teardown(() => store.close());
  await store.makeRoot();
  return store;
});

test('an address gives ssh no option and no password', (t) => {
  t.deepEqual(parseSftpUrl('sftp://a@b.org@[::1]:23/x y/'), { user: 'a@b.org', host: '::1', port: '23', path: '/x y' });
  t.like(parseSftpUrl('sftp://nas/~'), { path: '.' });
  for (const url of ['sftp://-oProxyCommand=x/y', 'sftp://me:secret@nas/x', 'sftp://nas:backup', 'sftp://nas'])
    t.notRegex(t.throws(() => parseSftpUrl(url), { code: 'INVALID' }).message, /secret/);
});

test('a copy outlives a broken connection and a server that is down, and a new machine restores from it', async (t) => {
  const [volume, { url, folder }] = [await Volume.create(t), newPlace()];
  await volume.sh('mkdir src; varve init away --store "$url" --container-size 256KiB', { url });
  for (const name of ['a', 'b', 'c']) await writeFile(join(volume.work, 'src', name), seededBytes(name, 3 * MIB));
  await volume.varve('backup mnt src');
  const copying = volume.sh('varve copy mnt away --limit 4MiB');
  await waitFor('a container', () => stat(join(folder, 'containers')).catch(() => false));
  await stop();
  await cutConnection();
  await start();
  t.regex(await copying, /Copied 1 snapshot/);

  await volume.sh('varve attach new --store "$url"; varve verify new; varve restore new src/latest out', { url });
  t.deepEqual(await describeTree(join(volume.work, 'out')), await describeTree(join(volume.work, 'src')));
  t.deepEqual(await filesUnder(join(folder, 'tmp')), []);
});

test("while the server's disk is away, nothing is written under its mount point or taken for lost", async (t) => {
  const { url, folder } = newPlace();
  process.env.VARVE_STORE_WAIT = '200ms';
  t.teardown(() => delete process.env.VARVE_STORE_WAIT);
  const volume = await Volume.create(t, { init: ['--store', url] });
  await volume.sh('mkdir mnt/d; echo one >mnt/d/f; varve commit mnt/d');
  await rename(folder, `${folder}.away`);
  await volume.sh('mkdir "$folder"; chmod 777 "$folder"; echo two >mnt/d/f', { folder });
  for (const command of ['commit mnt/d', 'gc mnt', 'verify mnt']) t.regex(await volume.refusal(command), /is away/);
  await volume.sh('rmdir "$folder"; mv "$folder.away" "$folder"; varve commit mnt/d; varve verify mnt', { folder });
  t.is(await volume.sh('cat mnt/snapshots/d/2*/f'), 'one\ntwo');
});

test('what a server has kept of an upload that a crash cut off is not taken for the container', async (t) => {
  const { url, folder } = newPlace();
  const volume = await Volume.create(t, { init: ['--store', url] });
  const bytes = seededBytes('cut off', 2 * MIB);
  await writeFile(join(volume.work, 'f'), bytes);
  await volume.sh('mkdir mnt/d; cp f mnt/d; sync mnt/d/f');
  await volume.kill();
  const cutOff = join(folder, containerName(2 ** 24));
  await volume.sh('umask 0; mkdir -p "$(dirname "$cutOff")"; head -c 70000 f >"$cutOff"', { cutOff });
  await volume.mount();
  await volume.sh('varve commit mnt/d; varve verify mnt; cmp f mnt/snapshots/d/latest/f');
  t.true((await stat(cutOff)).size > MIB);
});

test('an unknown host key, a refused key and a bad path each get their cause, at once', async (t) => {
  const complaintOf = async (url) =>
    (await attemptVarve('init', join(await scratchFolder(t), 'r'), '--store', url)).stderr;
  t.regex(await complaintOf('sftp://nobody-else@nas/~/x'), /Permission denied/);
  t.regex(await complaintOf('sftp://nas/~/no/such'), /No such file.*make the folder/);
  await rename(join(server, 'known_hosts'), join(server, 'hidden'));
  t.teardown(() => rename(join(server, 'hidden'), join(server, 'known_hosts')));
  t.regex(await complaintOf('sftp://nas/~/x'), /Host key verification failed/);
});
