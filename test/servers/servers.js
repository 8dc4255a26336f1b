import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { settleAll } from '../../dist/support/async.js';
import { run } from '../support/run.js';

const script = (name, ...args) => run('bash', [fileURLToPath(new URL(name, import.meta.url)), ...args.map(String)]);

async function isFree(port) {
  const server = createServer().listen(port, '127.0.0.1');
  return once(server, 'listening').then(
    () => once(server.close(), 'close').then(() => true),
    () => false,
  );
}

/** Below the range that the kernel hands out by itself. */
async function freePorts(count) {
  for (let first = 21_000; ; first += count) {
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
    Object.assign(process.env, {
      AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
      AWS_ENDPOINT_URL_S3: `http://127.0.0.1:${port}`,
      AWS_ACCESS_KEY_ID: 'varve',
      AWS_SECRET_ACCESS_KEY: 'varve',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    });
    delete process.env.AWS_PROFILE;
    await settleAll([script('ceph.sh', 'start', this.folder, port), this.startRedis()]);
    const client = new S3Client({ forcePathStyle: true });
    await client.send(new CreateBucketCommand({ Bucket: 'backups' })).finally(() => client.destroy());
  }

  /** An empty place for a store. */
  newUrl = () => `s3://backups/store ${++this.#prefixCount}`;
  startRedis = () => script('redis-cluster.sh', 'start', this.folder, this.redisPort);
  stopRedis = () => script('redis-cluster.sh', 'stop', this.folder);
  startGateway = () => script('ceph.sh', 'start-gateway', this.folder);
  stopGateway = () => script('ceph.sh', 'stop-gateway', this.folder);

  async stop() {
    await settleAll([script('ceph.sh', 'stop', this.folder), this.stopRedis()]);
    await rm(this.folder, { recursive: true });
  }
}
