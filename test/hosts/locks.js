import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as s3 from '@aws-sdk/client-s3';
import { openRepository } from '../../dist/api/open.js';
import { listed } from '../copies/support.js';
import { FlakyProxy, refuseWith } from '../servers/flaky-proxy.js';
import { KIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const DAY_MS = 86_400_000;

export async function lockedBucket(t, Bucket) {
  const client = new s3.S3Client({ forcePathStyle: true });
  t.teardown(() => client.destroy());
  const send = (name, input) => client.send(new s3[`${name}Command`]({ Bucket, ...input }));
  const lockFor = (Days) =>
    send('PutObjectLockConfiguration', {
      ObjectLockConfiguration: {
        ObjectLockEnabled: 'Enabled',
        Rule: { DefaultRetention: { Mode: 'COMPLIANCE', Days } },
      },
    });
  await send('CreateBucket', { ObjectLockEnabledForBucket: true });
  await lockFor(4);
  return { send, lockFor, url: `s3://${Bucket}/varve` };
}

/** Tests of buckets with Object Lock or without conditional writes. */
export function lockTests(servers) {
  test("after all is deleted and overwritten with the host's keys, the bucket as it was gives every snapshot", async (t) => {
    const { send, url } = await lockedBucket(t, 'attacked');
    const volume = await Volume.create(t, { init: ['--store', url, '--container-size', '256KiB'] });
    const wanted = new Map();
    await volume.sh('mkdir mnt/d');
    for (const day of [1, 2, 3]) {
      await writeFile(volume.path(`d/${day % 2}`), seededBytes(day, 600 * KIB));
      const { snapshot, path } = await volume.commit('d');
      wanted.set(snapshot, await describeTree(path));
    }
    const before = await listed(await volume.repository());
    await sleep(1100);
    const time = new Date().toISOString();
    await sleep(1100);

    await volume.varve('forget mnt --keep-last 1', 'gc mnt');
    await volume.umount();
    const { Versions } = await send('ListObjectVersions');
    for (const [number, { Key, VersionId }] of Versions.entries()) {
      await t.throwsAsync(send('DeleteObject', { Key, VersionId }), { name: 'AccessDenied' });
      await (number % 2 ? send('DeleteObject', { Key }) : send('PutObject', { Key, Body: 'pay up' }));
    }
    t.regex(await volume.complaint('varve snapshots repo', { VARVE_STORE_WAIT: '0s' }), /is away/);

    await volume.sh('varve attach past --store "$url" --as-of "$time"; varve verify past', { url, time });
    t.regex(await volume.refusal('gc past'), /as of .* cannot be changed/);
    t.regex(
      await volume.complaint('varve attach early --store "$url" --as-of 2020-01-01', { url }),
      /has nothing from/,
    );
    await volume.sh('varve mount past mnt --read-only');
    for (const [name, tree] of wanted) t.deepEqual(await describeTree(volume.path('snapshots/d', name)), tree);
    await volume.sh('varve umount mnt; varve init new; varve copy past new; varve verify new');
    t.deepEqual(await listed(await openRepository(join(volume.work, 'new'))), before);
  });

  test('the locks of objects in use are extended, and a longer one stays', async (t) => {
    const { send, lockFor, url } = await lockedBucket(t, 'extended');
    const volume = await Volume.create(t, { init: ['--store', url] });
    await volume.sh('mkdir mnt/d; echo one >mnt/d/f; varve commit mnt/d');
    const daysLeft = async () => {
      const { Contents } = await send('ListObjectsV2', { Prefix: 'varve/containers/' });
      const locks = await Promise.all(Contents.map(({ Key }) => send('GetObjectRetention', { Key })));
      return [...new Set(locks.map(({ Retention }) => Math.round((Retention.RetainUntilDate - Date.now()) / DAY_MS)))];
    };
    const renewals = async () =>
      (await volume.call('log')).filter((line) => line.includes('extended the locks')).length;
    t.deepEqual(await daysLeft(), [4]);
    // The server's own time cannot be moved on, but a longer period shows the same.
    for (const [days, count] of [
      [9, 2],
      [2, 3],
    ]) {
      await lockFor(days);
      await volume.skip(3 * DAY_MS);
      await waitFor('the renewal', async () => (await renewals()) === count);
      t.deepEqual(await daysLeft(), [9]);
    }
    t.truthy((await volume.stats()).lockedUntil);
    t.notRegex(volume.stderr, /cannot extend/);
  });

  test('a server that refuses conditional writes serves one host, until another takes over', async (t) => {
    const proxy = await FlakyProxy.start(t);
    proxy.intercept = ({ headers }) => headers['if-none-match'] && refuseWith(501, 'NotImplemented');
    const url = servers.newUrl();
    const first = await Volume.create(t, { init: ['--store', url] });
    await first.sh(
      'mkdir mnt/d s; echo one | tee mnt/d/f >s/f; varve commit mnt/d; varve attach second --store "$url"',
      { url },
    );
    const [{ host }] = await first.snapshots();
    t.regex(await first.refusal('backup second s'), new RegExp(`only host ${host} may write`));
    t.is(await first.sh('varve dump second d/latest/f'), 'one');

    const heir = await Volume.create(t, { attach: ['--store', url, '--as', host] });
    await heir.sh('echo two >mnt/d/f; varve commit mnt/d');
    t.regex(await first.complaint('echo three >mnt/d/f; varve commit mnt/d'), /taken over/);
    t.like(await heir.call('verify'), { ok: true, snapshots: 2 });
  });
}
