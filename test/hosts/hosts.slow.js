import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { listContainers } from '../../dist/container/container-id.js';
import { attachRepository } from '../../dist/repository/attach.js';
import { initRepository } from '../../dist/repository/init.js';
import { MARKER, namesIn } from '../../dist/store/object-store.js';
import { S3Store } from '../../dist/store/s3/s3-store.js';
import { forEachInParallel } from '../../dist/util/async.js';
import { Datasets } from '../model/datasets.js';
import { Servers } from '../servers/servers.js';
import { storeContract } from '../stores/contract.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { attemptVarve, varve, varveJson, waitFor } from '../support/run.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';
import { lockTests } from './locks.js';
import { networkTests } from './network.js';
import { walkthroughTest } from './walkthrough.js';

const servers = new Servers();
test.before(() => servers.start());
test.after.always(() => servers.stop());

async function firstHost(t, { init = [], mount } = {}) {
  const url = servers.newUrl();
  const volume = await Volume.create(t, { init: ['--store', url, '--container-size', '256KiB', ...init], mount });
  return Object.assign(volume, { url });
}

const attachedHost = (t, { url }, ...flags) => Volume.create(t, { attach: ['--store', url, ...flags] });

async function write(volume, dataset, seeds) {
  await mkdir(volume.path(dataset), { recursive: true });
  for (const seed of seeds) await writeFile(volume.path(dataset, seed), seededBytes(seed, 700 * KIB));
}

const seeds = (name, count = 4) => Array.from({ length: count }, (_, number) => `${name}${number}`);

async function assertHolds(t, folder, names) {
  t.deepEqual((await readdir(folder)).sort(), names.toSorted());
  for (const name of names) t.true(seededBytes(name, 700 * KIB).equals(await readFile(join(folder, name))), name);
}

storeContract('S3', (t) => servers.openStore(t));
networkTests(servers);
lockTests(servers);
walkthroughTest();

test('S3: a listing has more than one page', async (t) => {
  const store = await servers.openStore(t);
  const names = Array.from({ length: 1100 }, (_, number) => String(number));
  await forEachInParallel(names, 16, (name) => store.create(`many/${name}`, MARKER));
  t.deepEqual((await namesIn(store, 'many')).sort(), names.sort());
});

for (const init of [[], ['--dedup', 'deferred', '--encrypt']]) {
  test(`two hosts back up at once and share chunks; one forgets, collects and is wiped; the other restores all ${init}`, async (t) => {
    process.env.VARVE_PASSWORD = 'shared';
    const a = await firstHost(t, { init: ['--index', servers.index, ...init] });
    const b = await attachedHost(t, a);
    const [x, y, own] = [seeds('x'), seeds('y'), seeds('own')];
    const backUp = (volume, dataset, names) => write(volume, dataset, names).then(() => volume.commit(dataset));
    await Promise.all([backUp(a, 'alpha', [...x, ...own]), backUp(b, 'beta', y)]);
    const reports = await Promise.all([backUp(a, 'alpha', y), backUp(b, 'beta', x)]);
    for (const { newBytes } of reports) t.true(newBytes < 300 * KIB, `${newBytes} new bytes of 2.8 MB`);
    await waitFor(
      'the snapshots of the other host',
      async () => (await readdir(b.path('snapshots/alpha')).catch(() => [])).length === 3,
    );
    await assertHolds(t, b.path('snapshots/alpha/latest'), [...x, ...y, ...own]);

    await a.sh('rm mnt/alpha/*');
    await backUp(a, 'alpha', ['last']);
    const { freedBytes } = await varveJson('forget', a.mnt, '--dataset', 'alpha', '--keep-last', '1');
    t.true(freedBytes > 2 * MIB && freedBytes < 4 * MIB, 'what only it used is freed');
    await varve('gc', a.mnt);
    await a.kill();
    await rm(a.repo, { recursive: true });

    await b.umount();
    await rm(join(b.repo, 'index'), { recursive: true });
    await varve('gc', b.repo);
    for (const [dataset, names] of Object.entries({ alpha: ['last'], beta: [...x, ...y] })) {
      await varve('restore', b.repo, `${dataset}/latest`, join(b.work, dataset));
      await assertHolds(t, join(b.work, dataset), names);
    }
    await varve('verify', b.repo);
  });
}

test('a dataset has one writer, and a host that has lost its lease cannot commit', async (t) => {
  const a = await firstHost(t, { mount: ['--lease-time', '3s'] });
  const b = await attachedHost(t, a);
  await write(a, 'd', ['a']);
  await write(b, 'd', ['b']);
  await a.commit('d');
  t.regex((await attemptVarve('commit', b.path('d'))).stderr, /is leased to host/);

  a.daemon.kill('SIGSTOP');
  await waitFor('the lease to run out', async () => (await attemptVarve('commit', b.path('d'))).status === 0);
  a.daemon.kill('SIGCONT');
  t.regex((await attemptVarve('commit', a.path('d'))).stderr, /is leased to host/);
  t.is((await a.snapshots()).length, 2);
  await b.umount();
  await a.commit('d');
  await varve('forget', a.mnt, '--keep-last', '1');
  t.is(new Set((await a.snapshots()).map(({ host }) => host)).size, 2, "a rule leaves other hosts' snapshots alone");
});

test('a machine that takes over from a host gets its live folders, and shuts the old one out', async (t) => {
  const a = await firstHost(t);
  await write(a, 'd', ['kept']);
  const { host } = await a.commit('d');
  const successor = await attachedHost(t, a, '--as', host);
  await assertHolds(t, successor.path('d'), ['kept']);
  await successor.commit('d');
  for (const args of [
    ['commit', a.path('d')],
    ['gc', a.mnt],
  ])
    t.regex((await attemptVarve(...args)).stderr, /has taken over/);
  t.regex((await attemptVarve('forget', a.mnt, 'd/latest')).stderr, /has taken over/);
  await attemptVarve('umount', a.mnt);
  t.regex((await attemptVarve('mount', a.repo, a.mnt)).stderr, /has taken over/);
  await successor.remount();
  t.is((await successor.snapshots()).length, 2);
  t.is(successor.stderr, '');
});

test("a file copied out of another host's snapshot does not depend on that host", async (t) => {
  const a = await firstHost(t);
  await write(a, 'd', ['f']);
  await a.commit('d');
  const b = await attachedHost(t, a);
  await b.sh('mkdir mnt/mine; cp mnt/snapshots/d/latest/f mnt/mine/');
  await varve('forget', b.mnt, 'd/latest');
  await a.sh('rm -r mnt/d');
  t.true((await varveJson('gc', a.mnt)).freedBytes > 600 * KIB);
  await b.commit('mine');
  await b.remount();
  await assertHolds(t, b.path('snapshots/mine/latest'), ['f']);
});

test('wherever a collection is when another host refers to its container, that host keeps its data', async (t) => {
  const work = await scratchFolder(t);
  const store = servers.newUrl();
  await initRepository(join(work, 'a'), { store, index: servers.index, containerBytes: MIB }, QUIET_LOG);
  await attachRepository(join(work, 'b'), { store }, QUIET_LOG);
  const seen = { freedBytes: 0, rewrittenBytes: 0, deltas: 0 };
  const [a, b] = [await Datasets.open(join(work, 'a'), seen), await Datasets.open(join(work, 'b'), seen)];
  t.teardown(() => Promise.all([a.close(), b.close()]));

  /** Runs `action` just before one of a host's requests to the store. Resolves to whether there were so many. */
  async function interrupt(host, job, requestsBefore, action) {
    const raw = host.parts.store.unmetered;
    const methods = ['create', 'replace', 'remove', 'has', 'read'];
    for (const method of methods) {
      raw[method] = async (...args) => {
        if (/closing|users|containers/.test(String(args[0])) && requestsBefore-- === 0) await action();
        return S3Store.prototype[method].apply(raw, args);
      };
    }
    await job();
    for (const method of methods) delete raw[method];
    if (requestsBefore >= 0) await action();
    return requestsBefore < 0;
  }

  const outcomes = new Set();
  for (const side of ['owner', 'user']) {
    for (let step = 0, wasReached = true; wasReached; step++) {
      const bytes = seededBytes(`${side} ${step}`, 200 * KIB);
      await a.write('a', 'f', bytes);
      await a.commit('a');
      a.remove('a', 'f');
      const { record } = a.parts.catalog.histories.latest('a');
      await a.parts.catalog.remove(record);
      const refer = () => b.write('b', 'f', bytes);
      wasReached = await (side === 'owner'
        ? interrupt(a, a.collect, step, refer)
        : interrupt(b, refer, step, a.collect));
      await a.collect();
      const { newBytes } = await b.commit('b');
      outcomes.add(`${side} ${newBytes === 0 ? 'shared' : 'stored anew'}`);
      t.deepEqual(await b.unreadable(), [], `the ${side} was interrupted before request ${step}`);
      b.remove('b', 'f');
      await b.parts.catalog.remove(b.parts.catalog.histories.latest('b').record);
      await b.collect();
    }
  }
  t.is(outcomes.size, 4);
  await a.collect();
  t.deepEqual(await listContainers(a.parts.store), []);
});

test('losing the shared index costs dedup, not data', async (t) => {
  const a = await firstHost(t, { init: ['--index', servers.index] });
  await write(a, 'd', ['before']);
  await servers.stopRedis();
  t.teardown(() => servers.startRedis());
  await write(a, 'd', ['after']);
  await assertHolds(t, (await a.commit('d')).path, ['before', 'after']);
  t.regex(a.stderr, /without the shared index/);
  await a.umount();
});

test('when the server is down for too long fsync works and commit fails, and nothing is lost, even to a kill', async (t) => {
  process.env.VARVE_STORE_WAIT = '2s';
  t.teardown(() => delete process.env.VARVE_STORE_WAIT);
  const a = await firstHost(t);
  await write(a, 'd', ['before']);
  await servers.stopGateway();
  await writeFile(a.path('d/during'), seededBytes('during', 700 * KIB), { flush: true });
  t.regex((await attemptVarve('commit', a.path('d'))).stderr, /cannot use s3:/);
  await servers.startGateway();
  await waitFor('writes to work again', () =>
    write(a, 'd', ['after']).then(
      () => true,
      () => false,
    ),
  );
  await a.commit('d');

  await servers.stopGateway();
  await writeFile(a.path('d/killed'), seededBytes('killed', 700 * KIB), { flush: true });
  await a.kill();
  await servers.startGateway();
  await a.mount();
  await assertHolds(t, (await a.commit('d')).path, ['before', 'during', 'after', 'killed']);
  await varve('verify', a.mnt);
});

test('a bucket that is missing, or in use, is named', async (t) => {
  const { url, work } = await firstHost(t);
  t.regex(
    (await attemptVarve('init', join(work, 'x'), '--store', 's3://missing')).stderr,
    /NoSuchBucket.*make the bucket/,
  );
  t.regex((await attemptVarve('init', join(work, 'x'), '--store', url)).stderr, /is not empty.*varve attach/);
  t.regex((await attemptVarve('attach', join(work, 'x'), '--store', url, '--as', 'nobody')).stderr, /no host "nobody"/);
});
