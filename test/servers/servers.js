import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Patience } from '../../dist/store/patience.js';
import { BucketLink } from '../../dist/store/s3/bucket-link.js';
import { chooseServer } from '../../dist/store/s3/s3-server.js';
import { S3Store } from '../../dist/store/s3/s3-store.js';
import { settleAll } from '../../dist/util/async.js';
import { run } from '../support/run.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { createBucket } from './gateway.js';

export const script = (name, ...args) =>
  run('bash', [fileURLToPath(new URL(name, import.meta.url)), ...args.map(String)]);

async function isFree(port) {
  const server = createServer().listen(port, '127.0.0.1');
  return once(server, 'listening').then(
    () => once(server.close(), 'close').then(() => true),
    () => false,
  );
}

/** Below the range that the kernel hands out by itself. */
export async function freePorts(count, from = 21_000) {
  for (let first = from; ; first += count) {
    if ((await Promise.all(Array.from({ length: count }, (_, step) => isFree(first + step)))).every(Boolean))
      return first;
  }
}

/** Ceph's S3 gateway and a Redis Cluster. It points this process and its children at them. */
export class Servers {
  #prefixCount = 0;

  async start() {
    this.folder = await mkdtemp(join(tmpdir(), 'varve-servers-'));
    const port = await freePorts(8);
    this.redisPort = port + 2;
    this.index = `redis://127.0.0.1:${this.redisPort}`;

    await settleAll([script('ceph.sh', 'start', this.folder, port), this.startRedis()]);
    await createBucket(port, 'backups');
  }

  /** An empty place for a store. */
  newUrl = () => `s3://backups/store ${++this.#prefixCount}`;
  async openStore(t, url = this.newUrl()) {
    const link = new BucketLink(url, await chooseServer({}), new Patience(0, QUIET_LOG));
    t.teardown(() => link.close());
    return new S3Store(link);
  }

  startRedis = () => script('redis-cluster.sh', 'start', this.folder, this.redisPort);
  stopRedis = () => script('redis-cluster.sh', 'stop', this.folder);
  startGateway = () => script('ceph.sh', 'start-gateway', this.folder);
  stopGateway = () => script('ceph.sh', 'stop-gateway', this.folder);

  async stop() {
    await settleAll([script('ceph.sh', 'stop', this.folder), this.stopRedis()]);
    await rm(this.folder, { recursive: true });
  }
}
