import { spawn } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { namesIn } from '../../dist/store/object-store.js';
import { actEmpty, FlakyProxy, hangUp, refuseWith, staySilent } from '../servers/flaky-proxy.js';
import { freePorts } from '../servers/servers.js';
import { attemptVarve, PROJECT, run, varve, waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

/** What a host does when the way to its servers is bad. */
export function networkTests(servers) {
  async function hostBehindProxy(t) {
    const url = servers.newUrl();
    const proxy = await FlakyProxy.start(t);
    const volume = await Volume.create(t, {
      init: ['--store', url, '--container-size', '256KiB'],
    });
    await volume.sh('mkdir mnt/d; head -c 1M /dev/urandom >first; cp first mnt/d/');
    await volume.commit('d');
    return { proxy, volume, url };
  }

  for (const [what, answer] of Object.entries({
    'hangs up': hangUp,
    'is empty': actEmpty,
    'is behind a failing proxy': (_, outgoing) => outgoing.writeHead(502).end('<html><hr>Bad Gateway</html>'),
    'is overloaded': refuseWith(503, 'SlowDown'),
  })) {
    test(`a commit, a collection and a restore wait for a server that ${what}, and say why`, async (t) => {
      const { proxy, volume } = await hostBehindProxy(t);
      proxy.answer = answer;
      await volume.sh('cp first mnt/d/second; echo more >>mnt/d/second');
      const commands = ['commit mnt/d', 'gc mnt', 'restore mnt d/latest out'];
      const jobs = commands.map((command, number) => volume.sh(`varve ${command} 2>said${number}`));
      for (const number of commands.keys()) await volume.until(`grep -q 'waiting up to' said${number}`);
      proxy.answer = undefined;
      await Promise.all(jobs);
      await volume.sh('cmp first out/first; varve verify mnt');
      t.is((await volume.snapshots()).length, 2);
      t.regex(await varve('log', volume.mnt), /waiting up to 10 minutes[^]*answers again/);
    });
  }

  test('a lone host frees nothing because a record has vanished, and puts it back', async (t) => {
    const { volume, url } = await hostBehindProxy(t);
    const store = await servers.openStore(t, url);
    await store.remove((await namesIn(store, 'snapshots')).map((name) => `snapshots/${name}`));
    await volume.sh('mv mnt/d/first gone; varve gc mnt; varve umount mnt; varve gc repo');
    await volume.sh('varve restore repo d/latest out; cmp first out/first');
    t.is((await namesIn(store, 'snapshots')).length, 1);
  });

  test('errors that will not pass are named at the first answer', async (t) => {
    const { proxy, volume } = await hostBehindProxy(t);
    await volume.umount();
    for (const [status, code, words] of [
      [403, 'AccessDenied', /AccessDenied, status 403.*check the keys/],
      [403, 'InvalidObjectState', /archived/],
      [501, 'NotImplemented', /status 501.*lacks something/],
    ]) {
      Object.assign(proxy, { answer: refuseWith(status, code), requests: [] });
      t.regex((await attemptVarve('snapshots', volume.repo)).stderr, words);
      t.is(proxy.requests.length, 1);
    }
  });

  test('a writer that waits for the store can be interrupted, and SIGTERM saves what was accepted', async (t) => {
    const { proxy, volume } = await hostBehindProxy(t);
    proxy.answer = staySilent;
    await volume.sh('echo late >mnt/d/late');
    t.is((await volume.attempt('timeout 8 sh -c "cat /dev/urandom >mnt/d/endless"')).status, 124);
    const accepted = await volume.sh('stat -c %s mnt/d/endless');
    volume.daemon.kill('SIGTERM');
    t.deepEqual(await volume.exited, [1, null]);
    t.regex(volume.stderr, /all changes are saved in the index/);
    proxy.answer = undefined;
    await volume.mount();
    t.is(await volume.sh('cat mnt/d/late; stat -c %s mnt/d/endless'), `late\n${accepted}`);
    await volume.sh('varve commit mnt/d; varve verify mnt');
  });

  test('an idle host has one heartbeat for all its datasets, and uploads share connections', async (t) => {
    const proxy = await FlakyProxy.start(t);
    const volume = await Volume.create(t, { init: ['--store', servers.newUrl()], mount: ['--lease-time', '3s'] });
    proxy.connections = 0;
    await volume.sh(
      'for set in a b c; do mkdir mnt/$set; head -c 40M /dev/urandom >mnt/$set/f; varve commit mnt/$set; done',
    );
    t.true(proxy.connections <= 16, `${proxy.connections} connections`);
    await volume.sh('varve gc mnt');
    proxy.requests = [];
    await waitFor('three heartbeats', () => proxy.requests.filter((line) => line.includes('heartbeats')).length >= 3);
    t.is(new Set(proxy.requests.filter((line) => line.startsWith('PUT'))).size, 1);
  });

  test('a scrub of a bucket reads the share that is asked for, and finds a lost container all the same', async (t) => {
    const { proxy, volume, url } = await hostBehindProxy(t);
    const lost = proxy.requests.find((line) => /^PUT .*containers/.test(line));
    await volume.umount();
    const scrub = async (share) => {
      const before = (await varve('log', volume.repo)).split('scrub finished').length;
      await sleep(1000);
      proxy.requests = [];
      await volume.mount('--scrub-interval', '1s', '--scrub-share', share);
      // Two rounds, because the first may only finish one that an unmount has cut off.
      await volume.until(`(($(grep -c 'scrub finished' repo/varve.log) > ${before}))`);
      await volume.umount();
      return new Set(proxy.requests.filter((line) => /^GET [^?]*containers\//.test(line))).size;
    };
    t.true((await scrub('100%')) >= 4);
    const store = await servers.openStore(t, url);
    await store.remove([/containers[^?]*/.exec(lost)[0]]);
    t.true((await scrub('0%')) <= 2);
    t.regex(volume.stderr, /scrub: containers.* missing/);
  });

  test("the endpoint and a profile's region are remembered, and fstab can pass the keys", async (t) => {
    const work = await scratchFolder(t);
    const volume = new Volume(work, []);
    await writeFile(join(work, 'config'), '[default]\nregion = eu-north-1\n');
    await writeFile(join(work, 'keys'), '# keys\r\nAWS_ACCESS_KEY_ID="varve"\r\nexport AWS_SECRET_ACCESS_KEY = varve');
    await volume.sh(`AWS_CONFIG_FILE=config env -u AWS_REGION varve init repo --store '${servers.newUrl()}'`);
    const location = JSON.parse((await readFile(join(work, 'repo/location'), 'utf8')).split('\n')[0]);
    // Only now is it safe to leave the variables out.
    t.like(location, { endpoint: process.env.AWS_ENDPOINT_URL, region: 'eu-north-1' });
    const helper = `${PROJECT}/mount-scripts/mount.varve repo mnt -o node=${process.execPath},env-file=keys`;
    await volume.sh(
      `env -i AWS_EC2_METADATA_DISABLED=true /bin/bash ${helper}; mkdir mnt/d; varve commit mnt/d; varve umount mnt`,
    );
  });

  test('init refuses a Redis that is no cluster, and takes one whose certificate names only the host', async (t) => {
    const work = await scratchFolder(t);
    const port = await freePorts(3);
    const [key, certificate] = [join(work, 'key'), join(work, 'certificate')];
    const names = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost'];
    await run('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-keyout',
      key,
      '-out',
      certificate,
      ...names,
    ]);
    const tls = `--tls-port ${port + 1} --tls-key-file ${key} --tls-cert-file ${certificate} --tls-ca-cert-file ${certificate}`;
    for (const flags of [
      `--port ${port}`,
      `--port 0 ${tls} --tls-auth-clients no --tls-cluster yes --cluster-enabled yes --cluster-port ${port + 2} --cluster-announce-ip 127.0.0.1`,
    ]) {
      const redis = spawn('redis-server', ['--bind', '127.0.0.1', '--save', '', '--dir', work, ...flags.split(' ')], {
        stdio: 'ignore',
      });
      t.teardown(() => redis.kill('SIGKILL'));
    }
    const volume = new Volume(work, []);
    const cli = `redis-cli -h 127.0.0.1 -p ${port + 1} --tls --insecure`;
    await volume.until(`redis-cli -h 127.0.0.1 -p ${port} ping && ${cli} cluster addslotsrange 0 16383`);
    await volume.until(`${cli} cluster info | grep -q cluster_state:ok`);

    const init = (index) => `varve init repo --store '${servers.newUrl()}' --index ${index}`;
    t.regex(await volume.complaint(init(`redis://127.0.0.1:${port}`)), /is no Redis Cluster/);
    const backup =
      'varve mount repo mnt; mkdir mnt/d; head -c 1M /dev/urandom >mnt/d/f; varve commit mnt/d; varve umount mnt';
    await volume.sh(`${init(`rediss://localhost:${port + 1}`)}; ${backup}`, { NODE_EXTRA_CA_CERTS: certificate });
    t.true(Number(await volume.sh(`${cli} dbsize`)) > 0);
  });
}
