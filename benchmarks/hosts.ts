import { join } from 'node:path';
import type { StatsReport } from '#varve/query/stats.js';
import { MIB, sumOf } from '#varve/util/bytes.js';
import { defined } from '#varve/util/errors.js';
import { inScratchFolder, run, secondsFor } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { varve, varveJson, whileMounted } from './support/mounted-volume.js';
import { printTable, type Cell } from './support/report.js';
import { readAll } from './support/varve-times.js';
import { createBucket, server } from './support/servers.js';

const S3_PORT = 21_800;
const REDIS_PORTS = [21_802, 21_803, 21_804];

async function redisBytes(): Promise<number> {
  const answers = await Promise.all(
    REDIS_PORTS.map((port) => run('redis-cli', ['-h', '127.0.0.1', '-p', String(port), 'info', 'memory'])),
  );
  return sumOf(answers, (answer) => Number(/used_memory:(\d+)/.exec(answer)?.[1]));
}

async function backUp(
  work: string,
  name: string,
  setUp: readonly string[],
  source: string,
): Promise<{ row: Cell[]; stats: StatsReport }> {
  const home = join(work, name);
  const [command = '', ...flags] = setUp;
  await varve(command, join(home, 'repo'), ...flags);
  let result: { row: Cell[]; stats: StatsReport } | undefined;
  await whileMounted(home, [], async (mnt) => {
    const live = join(mnt, name);
    const seconds = await secondsFor(() => run('cp', ['-r', source, live]).then(() => varve('commit', live)));
    const stats = await varveJson<StatsReport>('stats', mnt);
    result = { row: [name, seconds, stats.liveBytes / MIB, stats.storeBytesRead / MIB], stats };
  });
  return defined(result);
}

async function measure(work: string): Promise<void> {
  const { file } = await linuxSources();
  await createBucket(S3_PORT, 'benchmark');
  const store = ['--store', 's3://benchmark', '--index', `redis://127.0.0.1:${REDIS_PORTS[0]}`];
  await readAll(file);
  const local = await backUp(work, 'a local folder', ['init'], file);
  const emptyBytes = await redisBytes();
  const first = await backUp(work, 'the first host', ['init', ...store], file);
  const hintBytes = ((await redisBytes()) - emptyBytes) / first.stats.indexLookups;
  const second = await backUp(work, 'a second host', ['attach', ...store], file);
  const title = `The same file from each. ${first.stats.indexLookups} chunks, and ${hintBytes.toFixed(0)} bytes in Redis for each`;
  printTable(title, ['', 'seconds', 'MiB stored', 'MiB read'], [local.row, first.row, second.row]);
}

/** Two hosts on Ceph and a Redis Cluster, all on loopback. */
export function hosts(): Promise<void> {
  return inScratchFolder(async (work) => {
    try {
      await server('ceph', 'start', work, S3_PORT);
      await server('redis-cluster', 'start', work, defined(REDIS_PORTS[0]));
      await measure(work);
    } finally {
      await Promise.all([server('ceph', 'stop', work), server('redis-cluster', 'stop', work)]);
    }
  });
}
